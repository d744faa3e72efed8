"""The parts of the default solver's annealing, which its searches with and without pushbacks share."""
