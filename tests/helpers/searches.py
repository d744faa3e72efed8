"""Settings for short searches, and a look into their checkpoints."""

import pytest

from gpuopt.storage.checkpoint.checkpoint import read_record

QUICK_PAPER = {"name": "paper", "restart_every": 2000, "cooling": 0.7, "samples": 50, "swarm": {"steps": 5}}
SOLVERS = {"default": "default", "paper": QUICK_PAPER}
each_solver = pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)


LINEAR = {"quantities": {"mining": {"price": -2}}}  # so that there is a bound
# With a fixed fleet and soft limits, seeds differ by half a percent and not by two, so a loss from resuming shows.
SOFT = {"hard": False, "surplus_cost": 8}
STEADY = {
    "mining_width": None,
    "capex": {"truck": {"min": 3}, "line": {"max": 0}},
    "quantities": LINEAR["quantities"] | {"mined": SOFT, "leached": SOFT},
}


def place_in(checkpoint):
    return read_record(checkpoint)["snapshot"]["place"]
