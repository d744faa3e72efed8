"""Where a gap comes from: the relaxation again and again, each time with more of one plan held as it is."""

import argparse
import tempfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import gpuopt
from bench.harness.copper import copper_study
from bench.harness.output import print_table
from bench.quality.held_schedule import HeldSchedule
from gpuopt.bound.envelope.envelope import envelope
from gpuopt.bound.lagrangian.relaxation import Allowance, Relaxation
from gpuopt.bound.linear.routing import Router
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem, build_problem
from gpuopt.storage.read_plan import read_plan
from gpuopt.support.deadline import NO_DEADLINE
from gpuopt.support.machine import usable_cores

_CAUSES = (
    "Fractional purchases",
    "Blended pits, and the search",
    "The size of the clusters",
    "The policy that scenarios share",
    "Unmixed stockpiles",
)
_ROUNDS = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, nargs="?", help="a linear study with soft limits; copper by default")
    parser.add_argument("--seconds", type=float, default=120, help="of search for the plan")


def run(arguments: argparse.Namespace) -> bool:
    study = gpuopt.load_study(arguments.study) if arguments.study else copper_study()
    result = gpuopt.optimize(study, time_limit=arguments.seconds, backend="cpu")
    problem = build_problem(study)
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
        plan = read_plan(problem, Path(folder))
    held = replace(problem.model.purchases, fewest=plan.purchases, most=plan.purchases)
    with threadpool_limits(1):
        values = [
            _relaxed(problem, plan),
            _relaxed(replace(problem, model=replace(problem.model, purchases=held)), plan),
        ]
        values += [*HeldSchedule(problem, plan).values(), result.objective]
    rows = [["The relaxation", f"{values[0]:,.0f}", "", ""]]
    for cause, (before, after) in zip(_CAUSES, pairwise(values), strict=True):
        rows.append([cause, f"{after:,.0f}", f"{before - after:,.0f}", f"{(before - after) / values[0]:.2%}"])
    print_table(["Taken away", "Leaves", "Cost", "Of the bound"], rows)
    return all(after <= before for before, after in pairwise(values[1:]))


def _relaxed(problem: Problem, plan: Plan) -> float:
    model = envelope(problem, plan)
    with Router(problem, model.model, usable_cores()) as router:
        relaxation = Relaxation(problem, model, router, Allowance(_ROUNDS, NO_DEADLINE, np.inf), None)
        relaxation.solve(lambda: None)
    return relaxation.state.bound
