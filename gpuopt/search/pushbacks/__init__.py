"""The default solver on a study with pushbacks."""
