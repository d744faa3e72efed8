"""A module for each part of a plan's report."""
