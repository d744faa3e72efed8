"""Which limits a plan misses, when, and how likely that is."""

from dataclasses import dataclass

import numpy as np

from gpuopt.plans.feasibility import READ_TOLERANCE
from gpuopt.report.stored import Outcomes, StoredRun
from gpuopt.support.arrays import Floats

SOFT_TOLERANCE = 0.005  # the best streams leave a quantity on its limit, give or take a little


@dataclass(frozen=True)
class Misses:
    """How one side of one limit is missed."""

    quantity: str
    name: str
    is_hard: bool
    chance: Floats  # (T,) NaN where the limit does not apply
    mean_size: Floats  # (T,) among the scenarios that miss it


def misses(run: StoredRun, outcomes: Outcomes) -> list[Misses]:
    """One entry for each limit of the study, missed or not."""
    found = []
    for name, quantity in outcomes.quantities.items():
        is_hard = run.spec.quantities[name].hard
        for side, sign, words in (("max", 1, "too high"), ("min", -1, "too low")):
            level = quantity[side]
            if np.isfinite(level).any():
                excess = sign * (quantity["value"] - level)
                leeway = READ_TOLERANCE * np.maximum(np.abs(level), 1) if is_hard else SOFT_TOLERANCE * np.abs(level)
                is_missed = excess > np.maximum(leeway, 1e-9 * np.abs(quantity["value"]).max())
                chance = np.where(np.isnan(level).all(axis=1), np.nan, is_missed.mean(axis=1))
                size = np.where(is_missed, excess, 0).sum(axis=1) / np.maximum(is_missed.sum(axis=1), 1)
                found.append(Misses(name, f"{run.label(name)}: {words}", is_hard, chance, size))
    return found
