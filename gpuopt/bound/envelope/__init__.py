"""A linear model that values no plan lower than a study that is not linear does."""
