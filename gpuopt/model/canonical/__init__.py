"""The objective in canonical terms, which the bound and the search can reason about."""
