"""A study as linear coefficients, and the best routing of its rock at given prices."""
