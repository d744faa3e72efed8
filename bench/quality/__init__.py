"""How good the plans and the bounds are."""
