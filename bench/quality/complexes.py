"""Studies that are not linear: each against its linear twins, and the gaps with recovery curves and blends."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from bench.harness.output import Goal, print_goals
from bench.harness.runs import Case, Finished, add_run_arguments, chosen, print_runs, run_apart, run_solvers
from gpuopt import evaluate, load_study

_EXAMPLES = Path(__file__).parents[2] / "examples"
_SHIPPED = sorted(path.parent for path in (Path(__file__).parents[1] / "cases").glob("*/study.yaml"))
_SECONDS, _OF_THE_TWIN = 80, 0.998
_HEAD_GRADE = "100 * mill.cu / mill.tonnes"
# Babbitt's head grade falls from 0.55% to 0.3% over its life.
_CURVES = {"bending": "[0.2, 0.4, 0.6], [0.76, 0.85, 0.9]", "straight": "[0.2, 0.8], [0.76, 0.9]"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("complexes", type=Path, nargs="*", default=_SHIPPED, help="folders like those of bench/cases")
    parser.add_argument("--babbitt", type=Path, help="its study file; without it, Babbitt is left out")
    add_run_arguments(parser, [])
    parser.set_defaults(solvers=["default"], seeds=[0])


def run(arguments: argparse.Namespace) -> bool:
    folders = {folder.name: folder for folder in arguments.complexes}
    cases = [
        Case(name, partial(load_study, each / "study.yaml"), _SECONDS, None, 0.04) for name, each in folders.items()
    ]
    for name, points in _CURVES.items() if arguments.babbitt else ():
        curve = {"locations": {"mill": {"recovery": {"cu": f"interp({_HEAD_GRADE}, {points})"}}}}
        cases.append(Case(f"babbitt-{name}", partial(load_study, arguments.babbitt, curve), 300, None, 0.06))
    for name in ("refractory_gold", "iron_blend"):
        cases.append(Case(name, partial(load_study, _EXAMPLES / name / "study.yaml"), _SECONDS, None, 0.08))
    runs, goals = [], []
    for case in chosen(cases, arguments):
        runs += (own := run_solvers(case, arguments))
        gap = max(1 if each.gap is None else each.gap for each in own)
        goals.append(Goal(f"{case.name}, gap", gap, case.target_gap or 0, at_most=True))
        twins = sorted(folders[case.name].glob("twin-*.yaml")) if case.name in folders else []
        runs += (others := [_twin(case, path, case.seconds * arguments.time_factor) for path in twins])
        if others:
            share = min(each.objective or 0 for each in own) / max(each.objective or 0 for each in others)
            goals.append(Goal(f"{case.name}, of its best twin", share, _OF_THE_TWIN))
    print_runs(runs, arguments.out / "complexes.png")
    return print_goals(goals)


def _twin(case: Case, path: Path, seconds: float) -> Finished:
    """The twin's plan, valued under the case's own study."""
    with tempfile.TemporaryDirectory() as scratch:
        run_apart(Case(path.stem, partial(load_study, path), seconds), "default", 0, seconds, None, Path(scratch))
        return Finished(case.name, path.stem, 0, evaluate(case.study(), next(Path(scratch).iterdir())).objective)
