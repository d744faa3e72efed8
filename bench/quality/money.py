"""What tax and steady mining each cost the copper mine, and what planning for tax gains over taxing afterwards."""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpuopt
from bench.harness.checkouts import HERE, experiment, without_money
from bench.harness.output import Goal, apart, print_goals, print_table

_CASES = {  # the experiments that make each, and its seconds
    "copper_mine_small": (("copper_small", "copper_mine_small"), 60),
    "copper_mine": (("copper_pushbacks", "copper_mine"), 300),
}
_MOST_STEP = 0.15  # of the peak
_AFTERWARDS = "steady, taxed afterwards"


class _Found(NamedTuple):
    objective: float
    npv: float
    step: float  # the largest yearly change in the mean tonnes mined, as a share of their peak
    gap: float | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cases", nargs="+", choices=list(_CASES), default=list(_CASES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--time-factor", type=float, default=1, help="on every time limit")
    parser.add_argument("--free", action="store_true", help="with no pushbacks, whose designs differ by seed")


def run(arguments: argparse.Namespace) -> bool:
    rows, shares, goals = [], [], []
    for case in arguments.cases:
        experiments, seconds = _CASES[case]
        both = experiment(*experiments)
        both["mines"]["pit"] |= {"pushbacks": None} if arguments.free else {}
        by_seed = [_variants(both, seconds * arguments.time_factor, seed) for seed in arguments.seeds]
        mean = {name: statistics.fmean(each[name].objective for each in by_seed) for name in by_seed[0]}
        for name in mean:
            objectives, npvs, steps, gaps = zip(*(each[name] for each in by_seed), strict=True)
            ends = f"{min(objectives) / 1e6:,.0f} to {max(objectives) / 1e6:,.0f}"
            figures = [f"{mean[name] / 1e6:,.1f}", ends, f"{statistics.fmean(npvs) / 1e6:,.1f}", f"{max(steps):.1%}"]
            rows.append([case, name, *figures, "none" if None in gaps else f"{max(gaps):.1%}"])
        pairs = ("neither", "tax"), ("tax", "both"), (_AFTERWARDS, "both")
        shares.append([case, *(f"{mean[after] / mean[before] - 1:+.2%}" for before, after in pairs)])
        goals.append(
            Goal(f"{case}, largest step", max(each["both"].step for each in by_seed), _MOST_STEP, at_most=True)
        )
    print_table(["Case", "Planned with", "Objective, M", "Over the seeds", "NPV, M", "Largest step", "Gap"], rows)
    print_table(["Case", "Tax", "Steady mining, after tax", "Planning for tax"], shares)
    return print_goals(goals)


def _variants(both: dict[str, Any], seconds: float, seed: int) -> dict[str, _Found]:
    def without(*keys: str) -> dict[str, Any]:
        return {key: value for key, value in both.items() if key not in keys}

    studies = {
        "neither": without_money(both),
        "tax": without("quantities"),
        "steady": without("tax"),
        "both": both,
    }
    with tempfile.TemporaryDirectory() as scratch:
        found = {name: apart(_planned, each, seconds, seed, Path(scratch, name)) for name, each in studies.items()}
        found[_AFTERWARDS] = _figures(gpuopt.evaluate(_study(both), Path(scratch, "steady")))
    print(seed, found, file=sys.stderr, flush=True)
    return found


def _study(overrides: dict[str, Any]) -> gpuopt.Study:
    return gpuopt.load_study(HERE / "conf/study/copper.yaml", overrides)


def _planned(overrides: dict[str, Any], seconds: float, seed: int, folder: Path) -> _Found:
    result = gpuopt.optimize(_study(overrides), time_limit=seconds, seed=seed)
    result.save(folder)
    return _figures(result)


def _figures(result: gpuopt.Result) -> _Found:
    mined = result.quantities["mined"].mean(axis=1)
    return _Found(result.objective, result.npv, float(np.abs(np.diff(mined)).max() / mined.max()), result.gap)
