"""Compiling C++ for this CPU, and calling it."""
