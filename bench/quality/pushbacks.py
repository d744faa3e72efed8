"""Designed pushbacks on copper and Babbitt, beside those picked from the nested pits in the conventional way."""

import argparse
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bench.harness.output import Goal, apart, print_goals, print_table
from bench.harness.runs import Case, Finished, chosen, run_apart
from gpuopt import GpuoptError, Study, load_study
from gpuopt.blocks.timing import Timing
from gpuopt.bound.envelope.envelope import envelope
from gpuopt.bound.lagrangian.relaxation import Allowance, Relaxation
from gpuopt.bound.linear.routing import Router
from gpuopt.bound.pits import nested_pits
from gpuopt.loading.study import varied
from gpuopt.plans.plan import PricedPlan
from gpuopt.problem.problem import build_problem
from gpuopt.pushbacks.shaping import Shaper
from gpuopt.report.stored import read_summary
from gpuopt.storage.read_plan import read_plan
from gpuopt.storage.tables.columns import place_columns
from gpuopt.support.deadline import NO_DEADLINE
from gpuopt.support.machine import usable_cores

COPPER = {"count": 6, "width": 60, "benches_per_period": 12, "active": 4}
BABBITT = COPPER | {"count": 8, "width": 180, "benches_per_period": 8}
_REVENUE_FACTORS = np.linspace(0.1, 1, 46).tolist()
_ROUNDS = 20  # of the relaxation
_CONVENTIONAL_SHARE = 1 / 3  # of the time, since it has no design to search for


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", type=Path, nargs="?", help="the folder that holds babbitt/; without it, that is left out"
    )
    parser.add_argument("--cases", nargs="+", metavar="NAME", help="all by default")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="the conventional way gets the first")
    parser.add_argument("--count", type=int, help="of pushbacks, in place of each case's own")
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"), help="for the run folders")


def run(arguments: argparse.Namespace) -> bool:
    copper = Path(str(files("gpuopt.conf") / "study" / "copper.yaml"))
    cases = [Case("copper", _with_pushbacks(copper, COPPER, arguments.count), arguments.seconds)]
    if arguments.data:
        cases.append(
            Case(
                "babbitt",
                _with_pushbacks(arguments.data / "babbitt" / "study.yaml", BABBITT, arguments.count),
                arguments.seconds,
            )
        )
    rows, goals = [], []
    for case in chosen(cases, arguments):
        designed = [planned(case, seed, arguments.out) for seed in arguments.seeds]
        design = (arguments.out / f"{case.name}-nested-pits.parquet").absolute()
        apart(_write_conventional, case.study, design)
        given = Case(
            f"{case.name}-nested-pits", partial(_given, case.study, design), case.seconds * _CONVENTIONAL_SHARE
        )
        conventional = planned(given, arguments.seeds[0], arguments.out)
        free = max(summary["free_objective"] for _, summary in (*designed, conventional))
        rows += [_row(finished, summary, free) for finished, summary in (*designed, conventional)]
        held = apart(_bound_with_schedule_held, arguments.out / f"{case.name}-default-{arguments.seeds[0]}")
        print(
            f"{case.name}: with the first seed's schedule held, the gap is {1 - designed[0][1]['objective'] / held:.1%}"
        )
        goals += _goals(case.name, designed, free, conventional[1])
    shares = ["Of the free plan", "Gap in the design", "Wide by pushback", "Wide by period"]
    print_table(["Case", "Seed", "Objective", "Free plan", *shares, "Seconds in all", "GB"], rows)
    return print_goals(goals)


def _with_pushbacks(path: Path, constraints: dict[str, int], count: int | None) -> Callable[[], Study]:
    constraints = constraints | {"count": count or constraints["count"]}
    return partial(load_study, path, {"mines": {"pit": {"pushbacks": constraints}}})


def _bound_with_schedule_held(folder: Path) -> float:
    """What the relaxation makes of a plan's own schedule. No tighter treatment of schedules could prove less."""
    problem = build_problem(load_study(folder / "study.yaml"))
    plan = read_plan(problem, folder)
    held = Timing(plan.period, plan.period)
    problem = replace(problem, deposits=[replace(problem.deposits[0], timing=held, pushbacks=None)])
    model, allowance = envelope(problem, plan), Allowance(_ROUNDS, NO_DEADLINE, math.inf)
    with Router(problem, model.model, usable_cores()) as router:
        relaxation = Relaxation(problem, model, router, allowance, None, within=PricedPlan(plan))
        relaxation.solve(lambda: None)
    return relaxation.state.bound


def _given(study: Callable[[], Study], design: Path) -> Study:
    return varied(study(), {"mines": {"pit": {"pushbacks": {"column": "pushback", "blocks": str(design)}}}})


def planned(case: Case, seed: int, out: Path) -> tuple[Finished, dict[str, Any]]:
    finished = run_apart(case, "default", seed, case.seconds, None, out)
    if finished.objective is None:
        raise GpuoptError(f"{case.name}: there is no plan")
    return finished, read_summary(out / f"{case.name}-default-{seed}")


def _write_conventional(study: Callable[[], Study], path: Path) -> None:
    """The nested pits nearest to even shares of the ultimate pit's tonnage, widened until they keep the constraints."""
    problem = build_problem(study())
    (deposit,), pits = problem.deposits, nested_pits(problem, _REVENUE_FACTORS, usable_cores())
    tonnes, count = deposit.amounts[:, 0].mean(axis=0), deposit.constraints.count or 1
    sizes = np.array([tonnes[pits.first_factor <= factor].sum() for factor in pits.factors])
    picked = np.unique(np.abs(sizes[:, None] - sizes[-1] * np.arange(1, count + 1) / count).argmin(axis=0))
    stage = np.searchsorted(np.take(pits.factors, picked), pits.first_factor)
    design = Shaper(deposit, problem.periods).from_stages(stage, len(picked), tonnes, widens=True)
    assert design is not None
    pq.write_table(pa.table(place_columns(problem, 0, deposit.rows) | {"pushback": design.pushback}), path)


def _row(finished: Finished, summary: dict[str, Any], free: float) -> list[str]:
    wide = summary["pushbacks"]["pit"]
    shares = summary["objective"] / free, summary["design_gap"], wide["wide_by_pushback"], wide["wide_by_period"]
    money = (f"{summary[key]:,.0f}" for key in ("objective", "free_objective"))
    costs = f"{finished.seconds:.0f}", f"{finished.gigabytes:.2f}"
    return [finished.case, str(finished.seed), *money, *(f"{share:.1%}" for share in shares), *costs]


def _goals(
    name: str, runs: list[tuple[Finished, dict[str, Any]]], free: float, conventional: dict[str, Any]
) -> list[Goal]:
    """For the worst of the seeds."""
    worst = min(summary["objective"] for _, summary in runs)
    goals = [
        Goal(f"{name}, wide by {kind}", min(s["pushbacks"]["pit"][f"wide_by_{kind}"] for _, s in runs), aim)
        for kind, aim in (("pushback", 0.97), ("period", 0.95))
    ]
    goals.append(Goal(f"{name}, over the conventional way", worst / conventional["objective"], 1))
    if name != "copper":
        return [*goals, Goal(f"{name}, of the free plan", worst / free, 0.9)]
    return [
        *goals,
        Goal("copper, objective", worst, 6.13e9),
        Goal("copper, gap in the design", max(summary["design_gap"] for _, summary in runs), 0.02, at_most=True),
        Goal("copper, GB", max(finished.gigabytes for finished, _ in runs), 4, at_most=True),
    ]
