"""From the relaxation's solution to a plan of whole blocks."""
