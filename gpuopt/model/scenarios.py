"""Which combinations of realizations and paths are the scenarios."""

import math
import random

import numpy as np

from gpuopt.arrays import Ints
from gpuopt.errors import GpuoptError
from gpuopt.study.load import Study

MAX_SCENARIOS = 10_000


def choose_scenarios(study: Study, counts: list[int]) -> Ints:
    """(counts, S), from 0, with the first varying slowest."""
    asked, combinations = study.spec.scenarios, math.prod(counts)
    size = min(asked.sample, combinations) if asked else combinations
    if size > MAX_SCENARIOS:
        raise GpuoptError(
            f"{study.source}: there are {size:,} scenarios, above the limit of {MAX_SCENARIOS:,}. "
            "Use fewer realizations, or add 'scenarios: {sample: 200}'."
        )
    if asked is None or size == combinations:
        return np.indices(counts).reshape(len(counts), -1)
    # A stored plan needs the same sample for ever, which Python promises of random() and NumPy of nothing.
    draw, chosen = random.Random(asked.seed).random, set[tuple[int, ...]]()
    while len(chosen) < size:
        chosen.add(tuple(int(draw() * count) for count in counts))
    return np.array(sorted(chosen)).T
