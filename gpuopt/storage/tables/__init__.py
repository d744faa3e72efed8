"""A module for each table of a run folder, which writes it and reads it."""
