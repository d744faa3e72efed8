"""The linear relaxation: an upper bound, a start for the search, and ultimate pits."""
