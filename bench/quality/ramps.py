"""Ramps that are designed with the pushbacks, beside the usual allowance and ramps laid into a finished design."""

import argparse
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from bench.harness.output import Goal, print_goals, print_table
from bench.harness.runs import Case, Finished, chosen
from bench.quality.pushbacks import BABBITT, COPPER, planned
from gpuopt import load_study
from gpuopt.pushbacks.schedule_constraints import WIDE_AIMS

_RAMP = {"ramp": {"width": 30, "gradient": 0.1}}
_STEADY = {"min_rate": 1e6}
_ALLOWANCE = 3  # degrees
_AFTERWARDS_SHARE = 1 / 3  # of the time, since it has no design to search for


class _Deposit(NamedTuple):
    study: Path
    pushbacks: dict[str, Any]
    least_share: float  # of the allowance


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", type=Path, nargs="?", help="the folder that holds babbitt/; without it, that is left out"
    )
    parser.add_argument("--cases", nargs="+", metavar="NAME", help="all by default")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="the other ways get the first")
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"), help="for the run folders")


def run(arguments: argparse.Namespace) -> bool:
    deposits = {"copper": _Deposit(Path(str(files("gpuopt.conf") / "study" / "copper.yaml")), COPPER, 0.97)}
    if arguments.data:
        deposits["babbitt"] = _Deposit(arguments.data / "babbitt" / "study.yaml", BABBITT, 0.98)
    cases = [Case(name, partial(load_study, each.study), arguments.seconds) for name, each in deposits.items()]
    rows, goals = list[list[str]](), list[Goal]()
    for case in chosen(cases, arguments):
        runs = _runs(case, deposits[case.name], arguments.seeds, arguments.out)
        allowance, afterwards = (runs[way][0][1]["objective"] for way in ("allowance", "afterwards"))
        rows += [_row(finished, summary, allowance) for own in runs.values() for finished, summary in own]
        values = [summary["objective"] for _, summary in runs["together"]]
        print(f"{case.name}: designing them together gains {sum(values) / len(values) / afterwards - 1:.1%}")
        goals += [
            Goal(f"{case.name}, of the allowance", min(values) / allowance, deposits[case.name].least_share),
            Goal(f"{case.name}, over ramps laid afterwards", min(values) / afterwards, 1),
            Goal(f"{case.name}, GB", max(finished.gigabytes for finished, _ in runs["together"]), 4, at_most=True),
        ]
        for key, aim in WIDE_AIMS.items():
            least = min(summary["pushbacks"]["pit"][key] for _, summary in runs["together"])
            goals.append(Goal(f"{case.name}, {key.replace('_', ' ')}", least, aim))
    shares = ["Of the allowance", "Wide by pushback", "Wide by period", "Served"]
    print_table(["Case", "Seed", "Objective", *shares, "Ramps", "km", "Seconds in all", "GB"], rows)
    return print_goals(goals)


def _runs(case: Case, deposit: _Deposit, seeds: list[int], out: Path) -> dict[str, list[tuple[Finished, Any]]]:
    """By way of planning. The finished design is that of the run with no ramps."""

    def plan(way: str, pushbacks: dict[str, Any], seed: int = seeds[0], share: float = 1, **mine: Any) -> Any:
        overrides = {"mines": {"pit": mine | {"pushbacks": deposit.pushbacks | _STEADY | pushbacks}}}
        own = Case(f"{case.name}-{way}", partial(load_study, deposit.study, overrides), case.seconds * share)
        return planned(own, seed, out)

    slope = case.study().spec.mines["pit"].slope
    assert slope
    assert isinstance(slope.angle, float)
    finished = (out / f"{case.name}-no-ramps-default-{seeds[0]}" / "pushbacks" / "design.csv").absolute()
    return {
        "together": [plan("together", _RAMP, seed) for seed in seeds],
        "allowance": [plan("allowance", {}, slope={"angle": slope.angle - _ALLOWANCE})],
        "no-ramps": [plan("no-ramps", {})],
        "afterwards": [
            plan("afterwards", _RAMP | {"column": "pushback", "blocks": str(finished)}, share=_AFTERWARDS_SHARE)
        ],
    }


def _row(finished: Finished, summary: dict[str, Any], allowance: float) -> list[str]:
    own = summary["pushbacks"]["pit"]
    shares = (f"{share:.1%}" for share in (summary["objective"] / allowance, *(own[key] for key in WIDE_AIMS)))
    roads = (
        [f"{own['served']:.1%}", str(len(own["ramps"])), f"{own['ramp_length'] / 1e3:.1f}"]
        if "ramps" in own
        else [""] * 3
    )
    costs = f"{finished.seconds:.0f}", f"{finished.gigabytes:.2f}"
    return [finished.case, str(finished.seed), f"{summary['objective']:,.0f}", *shares, *roads, *costs]
