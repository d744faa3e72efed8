"""The problem and the plan as arrays."""
