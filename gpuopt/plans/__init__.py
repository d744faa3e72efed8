"""A plan, the constraints that it must keep, and the NumPy references that value it."""
