"""A reader for each format of surface."""
