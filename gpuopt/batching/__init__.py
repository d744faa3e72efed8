"""A batch of plans: several searches in one process, on one copy of the blocks."""
