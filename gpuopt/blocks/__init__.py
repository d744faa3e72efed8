"""Block files, the grid, slopes and the synthetic deposit."""
