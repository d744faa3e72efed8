"""The Open Mining Format. Its own libraries cannot be installed together, or beside NumPy 2."""
