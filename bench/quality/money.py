"""What tax and steady mining each cost a mine, and what planning for tax gains over taxing a plan afterwards."""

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
from gpuopt.loading.study import merged

_MOST_STEP = 0.15  # of the peak
_PLANNED, _UNTAXED, _AFTERWARDS = "as it is", "no tax", "no tax, taxed afterwards"
_UNSTEADY, _NEITHER = "no limit on the step", "neither"

# With no ramps to haul along, the trucks' minutes go by depth.
_NO_PUSHBACKS = {"mines": {"pit": {"pushbacks": None}}, "attributes": {"haul": "tonnes * pit_minutes"}}


class _Case(NamedTuple):
    path: Path
    overrides: dict[str, Any]  # their only quantity, if any, is the limit on the step
    seconds: float


class _Found(NamedTuple):
    objective: float
    npv: float
    step: float  # the largest yearly change in the mean tonnes mined, as a share of their peak
    gap: float | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cases", nargs="+", choices=list(_cases()), default=list(_cases()))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--time-factor", type=float, default=1, help="on every time limit")


def run(arguments: argparse.Namespace) -> bool:
    rows, shares, goals = [], [], []
    for name in arguments.cases:
        case = _cases()[name]
        by_seed = [_variants(case, case.seconds * arguments.time_factor, seed) for seed in arguments.seeds]
        mean = {variant: statistics.fmean(each[variant].objective for each in by_seed) for variant in by_seed[0]}
        for variant in mean:
            objectives, npvs, steps, gaps = zip(*(each[variant] for each in by_seed), strict=True)
            ends = f"{min(objectives) / 1e6:,.0f} to {max(objectives) / 1e6:,.0f}"
            figures = [f"{mean[variant] / 1e6:,.1f}", ends, f"{statistics.fmean(npvs) / 1e6:,.1f}", f"{max(steps):.1%}"]
            rows.append([name, variant, *figures, "none" if None in gaps else f"{max(gaps):.1%}"])
        others = _UNTAXED, _UNSTEADY, _AFTERWARDS
        shares.append([name, *(f"{mean[_PLANNED] / mean[each] - 1:+.2%}" if each in mean else "" for each in others)])
        if _UNSTEADY in mean:
            step = max(each[_PLANNED].step for each in by_seed)
            goals.append(Goal(f"{name}, largest step", step, _MOST_STEP, at_most=True))
    print_table(["Case", "Study", "Objective, M", "Over the seeds", "NPV, M", "Largest step", "Gap"], rows)
    print_table(["Case", "Tax", "Steady mining", "Planning for tax"], shares)
    return print_goals(goals)


def _cases() -> dict[str, _Case]:
    """Designs of pushbacks differ by seed by more than planning for tax gains, so one case has none."""
    copper, small = HERE / "conf/study/copper.yaml", experiment("copper_small", "copper_mine_small")
    return {
        "taxed": _Case(HERE / "bench/cases/taxed/study.yaml", {}, 40),
        "copper_mine_small_free": _Case(copper, merged(small, _NO_PUSHBACKS), 60),
        "copper_mine_small": _Case(copper, small, 60),
        "copper_mine": _Case(copper, experiment("copper_pushbacks", "copper_mine"), 300),
    }


def _variants(case: _Case, seconds: float, seed: int) -> dict[str, _Found]:
    studies = {_PLANNED: case.overrides, _UNTAXED: case.overrides | {"tax": None}}
    if "quantities" in case.overrides:
        neither = without_money(case.overrides)
        studies |= {_UNSTEADY: neither | {"tax": case.overrides["tax"]}, _NEITHER: neither}
    with tempfile.TemporaryDirectory() as scratch:
        found = {
            name: apart(_planned, case.path, each, seconds, seed, Path(scratch, name)) for name, each in studies.items()
        }
        taxed = gpuopt.evaluate(gpuopt.load_study(case.path, case.overrides), Path(scratch, _UNTAXED))
    found[_AFTERWARDS] = _figures(taxed)
    print(seed, found, file=sys.stderr, flush=True)
    return found


def _planned(path: Path, overrides: dict[str, Any], seconds: float, seed: int, folder: Path) -> _Found:
    result = gpuopt.optimize(gpuopt.load_study(path, overrides), time_limit=seconds, seed=seed)
    result.save(folder)
    return _figures(result)


def _figures(result: gpuopt.Result) -> _Found:
    mined = result.quantities["mined"].mean(axis=1)
    return _Found(result.objective, result.npv, float(np.abs(np.diff(mined)).max() / mined.max()), result.gap)
