"""A reader for each format of file, as people and their programs save them."""
