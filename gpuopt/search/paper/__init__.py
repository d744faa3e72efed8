"""The solver of the paper."""
