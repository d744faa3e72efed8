"""Code generation, the launchers and the NumPy reference."""
