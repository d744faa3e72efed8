"""The default solver. solver.py is the recipe, and each other module is one of its parts."""
