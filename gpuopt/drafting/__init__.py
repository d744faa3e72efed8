"""A first study for a block file, as `task=init` writes it."""
