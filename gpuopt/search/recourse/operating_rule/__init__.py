"""The recourse that a mine can follow: a non-anticipative policy, whose prices of stock are learned."""
