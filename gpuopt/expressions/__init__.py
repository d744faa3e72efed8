"""The expressions of a study: their grammar, their functions, and the fold by which each use reads them."""
