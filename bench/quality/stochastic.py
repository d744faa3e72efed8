"""Plans and gaps on the stochastic cases: the proved optima, Babbitt and copper."""

import argparse
import json
from functools import partial
from pathlib import Path

from bench.harness.copper import copper_study
from bench.harness.output import Goal, print_goals
from bench.harness.runs import Case, Finished, add_run_arguments, chosen, print_runs, run_solvers
from gpuopt import load_study

_CONFORMANCE = Path(__file__).parents[2] / "tests" / "data" / "conformance"
_ROUNDING = 1e-6  # the search counts in single precision


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", type=Path, nargs="?", help="the folder that holds babbitt/; without it, that is left out"
    )
    add_run_arguments(parser, [])


def run(arguments: argparse.Namespace) -> bool:
    cases = []
    for folder in [*sorted(_CONFORMANCE.glob("optimum-*")), _CONFORMANCE / "taxed-1"]:
        optimum = json.loads((folder / "expected.json").read_text())["objective"]
        cases.append(
            Case(
                folder.name, partial(load_study, folder / "study.yaml"), 10, (1 - _ROUNDING) * optimum, is_optimum=True
            )
        )
    if arguments.data:
        cases.append(Case("babbitt", partial(load_study, arguments.data / "babbitt" / "study.yaml"), 300, 8.25e9, 0.02))
    cases.append(Case("copper", copper_study, 600, target_gap=0.012))
    runs, goals = [], []
    for case in chosen(cases, arguments):
        runs += (own := run_solvers(case, arguments))
        goals += _goals(case, [each for each in own if each.solver == "default"])
    print_runs(runs, arguments.out / "quality.png")
    return print_goals(goals)


def _goals(case: Case, runs: list[Finished]) -> list[Goal]:
    """For the worst of the seeds."""
    goals = []
    if runs and case.target:
        goals.append(Goal(f"{case.name}, objective", min(each.objective or 0 for each in runs), case.target))
    if runs and case.target_gap:
        gap = max(1 if each.gap is None else each.gap for each in runs)
        goals.append(Goal(f"{case.name}, gap", gap, case.target_gap, at_most=True))
    if runs and case.name == "copper":
        goals.append(Goal("copper, minutes", max(each.seconds for each in runs) / 60, 12, at_most=True))
        goals.append(Goal("copper, GB", max(each.gigabytes for each in runs), 4, at_most=True))
    return goals
