"""Ramps: their rules, how they are laid into a design, and the hauls along them."""
