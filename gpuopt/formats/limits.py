"""How large a file may be. docs/reference/block-files.md lists these."""

MOST_BINARY_ROWS = 100_000_000  # of a block model in OMF or Datamine's format
TOO_MANY_ROWS_CURE = "Cut the model down to the pit, or regularize it to larger blocks."

MOST_POINTS, MOST_GRID_CELLS = 10_000_000, 100_000_000  # of a surface
MOST_DXF_BYTES, MOST_SURFACE_BYTES = 200_000_000, 1_000_000_000
TOO_LARGE_CURE = "Thin it out, or cut it down to the model."
