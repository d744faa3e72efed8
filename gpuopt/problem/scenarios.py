"""Which combinations of realizations and paths are the scenarios."""

import math
import random

import numpy as np

from gpuopt.loading.study import Study
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Ints
from gpuopt.support.errors import GpuoptError

MAX_SCENARIOS = 10_000
_MOST_HELD_OUT = 500


def count_scenarios(spec: Spec) -> int:
    """How many scenarios the stochastic design is optimized on."""
    combinations = math.prod(mine.realizations for mine in spec.mines.values()) * spec.paths
    return min(spec.scenarios.sample, combinations) if spec.scenarios else combinations


def choose_scenarios(study: Study, counts: list[int]) -> Ints:
    """(factors, S): for each mine and for the price paths, the index that each scenario takes. `counts` says how many
    each has, and the first varies slowest."""
    asked, combinations = study.spec.scenarios, math.prod(counts)
    size = min(asked.sample, combinations) if asked else combinations
    if size > MAX_SCENARIOS:
        raise GpuoptError(
            f"{study.source}: there are {size:,} scenarios, above the limit of {MAX_SCENARIOS:,}. "
            "Use fewer realizations, or add 'scenarios: {sample: 200}'."
        )
    return _sample(counts, size, asked.seed if asked else 0)


def held_out_scenarios(counts: list[int]) -> Ints:
    """The same layout as `choose_scenarios` gives: all combinations, or a sample if there are very many."""
    return _sample(counts, min(math.prod(counts), _MOST_HELD_OUT), 0)


def _sample(counts: list[int], size: int, seed: int) -> Ints:
    """So many distinct combinations. With one seed, a smaller sample lies within a larger."""
    if size == math.prod(counts):
        return np.indices(counts).reshape(len(counts), -1)
    # A stored plan needs the same sample for ever, which Python promises of random() and NumPy of nothing.
    draw, chosen = random.Random(seed).random, set[tuple[int, ...]]()
    while len(chosen) < size:
        chosen.add(tuple(int(draw() * count) for count in counts))
    return np.array(sorted(chosen)).T
