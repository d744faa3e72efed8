"""A search's snapshot on disk."""
