"""Lowering a bound, by what the relaxation leaves out: mixed stockpiles, and a policy that all scenarios share."""
