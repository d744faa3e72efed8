"""The Lagrangian relaxation, its master problem, and branching."""
