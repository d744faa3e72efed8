"""The default solver: its settings, and its recipe for a study with no pushbacks."""
