"""A study, lowered once to what the kernels, the bound, the operating rule and the ledger all read."""
