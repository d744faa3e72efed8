"""From a surveyed surface to the elevation of the ground over each column of blocks."""
