"""The decisions that adapt to each scenario. Only this package knows which recourse is in use."""
