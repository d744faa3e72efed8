"""A model with its blocks read, in the scenarios that a plan is valued in."""
