"""The outer loops of the solvers."""
