"""Plans on a calendar of quarters, years and five-year blocks, and planning again under a price on departure."""

import argparse
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

import gpuopt
from bench.harness.checkouts import experiment
from bench.harness.output import Goal, print_goals, print_table
from bench.harness.runs import Case, run_apart
from gpuopt.loading.study import merged

_YEARLY = {"yearly": True}
_BABBITT_CALENDAR = {
    "period_length": {1: 0.25, 9: 1, 17: 5},
    "quantities": {"mill_feed": _YEARLY, "mined": _YEARLY},
}
_BABBITT_PUSHBACKS = {"mines": {"pit": {"pushbacks": {"count": 8, "width": 180, "benches_per_period": 8, "active": 4}}}}
_FLOWS = ("mill_time", "leach_feed", "shovel_hours", "early_shovel_hours", "truck_hours")
_COPPER_QUARTERS = {  # the same 33 years, with each date of the study moved to its period
    "periods": 39,
    "period_length": {1: 0.25, 9: 1},
    "constants": {"ramp_up": {1: 0.4, 2: 0.4, 3: 0.4, 4: 0.4, 5: 0.6, 9: 0.8, 10: 0.9, 11: 1}},
    "quantities": merged(
        dict.fromkeys(_FLOWS, _YEARLY),
        {
            "mill_time": {"min": {29: "8000 * ramp_up", 35: None}},
            "early_shovel_hours": {"max": {3: 2000, 9: None}},
            "step": {"value": "mined / length - previous(mined / length, mined / length)"},
        },
    ),
}
_HELD_YEARS = 3
_PRICE_FACTORS = (1, 0.8, 1.2)
_CASES = ("calendar", "quarters", "advanced", "designed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, help="the folder that holds babbitt/")
    parser.add_argument("--cases", nargs="+", choices=_CASES, default=_CASES)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--cost", type=float, default=0.5, help="of departing, per tonne")
    parser.add_argument("--seconds", type=float, default=60, help="for each plan that is made again")
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"), help="for the run folders")


def run(arguments: argparse.Namespace) -> bool:
    babbitt, copper = arguments.data / "babbitt" / "study.yaml", Path(str(files("gpuopt.conf") / "study/copper.yaml"))
    out, goals, rows = arguments.out.absolute(), list[Goal](), list[list[str]]()
    quarters = merged(experiment("copper_pushbacks", "copper_mine"), _COPPER_QUARTERS)
    for case in (
        Case("calendar", partial(gpuopt.load_study, babbitt, _BABBITT_CALENDAR), 120, target_gap=0.04),
        Case("quarters", partial(gpuopt.load_study, copper, quarters), 300),
    ):
        for seed in arguments.seeds if case.name in arguments.cases else ():
            finished = run_apart(case, "default", seed, case.seconds, None, out)
            if case.target_gap:
                goals.append(Goal(f"{case.name}, seed {seed}: gap", finished.gap or 1, case.target_gap, at_most=True))
    for seed in arguments.seeds if {"advanced", "designed"} & set(arguments.cases) else ():
        case = Case("pushbacks", partial(gpuopt.load_study, babbitt, _BABBITT_PUSHBACKS), 300)
        run_apart(case, "default", seed, case.seconds, None, out)
        plans = {"advanced": out / f"advanced-{seed}", "designed": out / f"pushbacks-default-{seed}"}
        gpuopt.advance(plans["designed"], plans["advanced"], after=3, overwrite=True)
        for name in sorted(plans.keys() & arguments.cases):
            for factor in _PRICE_FACTORS:
                row, own = _planned_again(f"{name}, seed {seed}", plans[name], factor, seed, arguments)
                rows, goals = [*rows, row], goals + own
    if rows:
        print_table(["Plan", "Prices", "Held", "Free", "Moved", "Priced", "Moved", "Of the gain"], rows)
    return not goals or print_goals(goals)


def _planned_again(
    name: str, plan: Path, factor: float, seed: int, arguments: argparse.Namespace
) -> tuple[list[str], list[Goal]]:
    """Both searches start from the plan. A value is the objective before what departing costs."""
    prices = {"constants": {"cu_price": 8000 * factor, "ni_price": 17000 * factor}}
    departure = {"departure": {"plan": str(plan), "cost": {1: arguments.cost, _HELD_YEARS + 1: 0}}}

    def again(kind: str, overrides: dict[str, Any]) -> tuple[float, float]:
        study, folder = gpuopt.load_study(plan / "study.yaml", overrides), Path(f"{plan}-{factor}-{kind}")
        result = gpuopt.optimize(study, start=plan, time_limit=arguments.seconds, seed=seed)
        result.save(folder, overwrite=True)
        by_change = gpuopt.diff(folder, plan, f"{folder}-diff", overwrite=True)["changes_by_period"]
        tonnes = {change: np.sum(each[:_HELD_YEARS]) for change, each in by_change.items()}
        value = result.objective + result.summary.get("departure_cost", 0)
        return value, 1 - tonnes["kept"] / sum(tonnes.values())

    held = gpuopt.evaluate(gpuopt.load_study(plan / "study.yaml", prices), plan).objective
    (free, free_moved), (priced, moved) = again("free", prices), again("priced", prices | departure)
    share = None if factor == 1 else _share_of_gain(priced - held, free - held)
    row = [name, f"{factor - 1:+.0%}", f"{held / 1e6:,.1f}", f"{free / 1e6:,.1f}", f"{free_moved:.1%}"]
    row += [f"{priced / 1e6:,.1f}", f"{moved:.1%}", "" if share is None else f"{share:.0%}"]
    print(" | ".join(row), flush=True)
    if share is not None:
        return row, [Goal(f"{name}, prices {factor - 1:+.0%}: of the free plan's gain", share, 0.5)]
    return row, [
        Goal(f"{name}: moved", moved, 0.02, at_most=True),
        Goal(f"{name}: value lost", 1 - priced / free, 0.002, at_most=True),
    ]


def _share_of_gain(gain: float, free_gain: float) -> float:
    """At most all of it: the free plan may gain nothing."""
    return min(gain / free_gain, 1) if free_gain > 0 else float(gain >= 0)
