"""What can be shown of a GPU's search with no GPU: the moves it commits, its launches' size, and an estimated time."""

import argparse
import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from bench.gpu.counting import Counting
from bench.gpu.estimate import A100, METHOD
from bench.gpu.launches import LEGEND, Launches
from bench.gpu.replay import Replay
from bench.harness.checkouts import HERE
from bench.harness.copper import copper_study, prepared
from bench.harness.output import Goal, print_goals, print_table
from gpuopt import GpuoptError, Study, load_study
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.move_batch import Tally
from gpuopt.bound.linear.linear_model import linear_model
from gpuopt.bound.linear.routing import Loads, Router
from gpuopt.plans import reference
from gpuopt.problem.clusters import cluster_deposit
from gpuopt.problem.problem import Problem, build_problem
from gpuopt.search.default.solver import DefaultSolver
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.budget import Budget
from gpuopt.search.run.run import Run
from gpuopt.search.run.watchers import Watchers
from gpuopt.search.solve import Outcome, Search, search_precision, solve
from gpuopt.search.solver import Start
from gpuopt.support.machine import usable_cores

_MOVES = {"copper": 20_000_000, "kd": 500_000, "rule": 10_000_000}  # of each search


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data = os.environ.get("GPUOPT_DATA")
    parser.add_argument("data", type=Path, nargs="?", default=data, help="holds minelib/; GPUOPT_DATA by default")
    parser.add_argument("--seeds", type=int, nargs="*", default=[0, 1, 2], help="on which the plans are compared")
    cases = [*_MOVES, "routing"]
    parser.add_argument("--cases", nargs="*", choices=cases, default=cases, help="whose launches are counted")


def run(arguments: argparse.Namespace) -> bool:
    if not find_spec("cupy"):
        raise GpuoptError("CuPy is not installed. Install gpuopt with its dev extra.")
    print(f"No GPU runs here. The launches are those for {A100.name}, and every time on it is an estimate.")
    goals = _commitment(arguments.seeds) if arguments.seeds else []
    print(f"\n{LEGEND}\n{METHOD}")
    for case in arguments.cases:
        if case == "kd" and not arguments.data:
            print("\nkd is NOT measured: name the folder that holds minelib/, or set GPUOPT_DATA")
        elif case == "routing":
            _count_routing()
        else:
            goals += _count_search(case, build_problem(_study(case, arguments.data)))
    return print_goals(goals)


def _study(case: str, data: Path) -> Study:
    if case == "kd":
        return load_study(data / "minelib/kd/kd.cpit")
    changes = {"mines": {"pit": {"held_out": 0}}, "operation": "rule" if case == "rule" else "fitted"}
    return load_study(HERE / "conf/study/copper.yaml", changes)


def _searched(problem: Problem, device: Device, moves: int, seed: int) -> tuple[Outcome, Tally]:
    tallies = []

    class Tallying(DefaultSolver):
        def search(self, run: Run[Any], recourse: Recourse, start: Start) -> None:
            super().search(run, recourse, start)
            tallies.append(run.engine.mover.tally())

    clusterings = [cluster_deposit(problem.spec, deposit) for deposit in problem.deposits]
    search = Search(
        Tallying(), Budget(iterations=moves), usable_cores(), seed, search_precision(problem, "auto"), Watchers()
    )
    return solve(problem, clusterings, device, search), tallies[0]


def _commitment(seeds: list[int]) -> list[Goal]:
    problem, rows, shares, losses = build_problem(copper_study()), [], [], []
    for seed in seeds:
        (serial, _), (in_rounds, tally) = (
            _searched(problem, device, _MOVES["copper"], seed) for device in (Cpu(), Replay(A100.shape))
        )
        values = [reference.value_plan(problem, each.plan).objective for each in (serial, in_rounds)]
        shares.append(100 * tally.accepted.sum() / (tally.accepted + tally.dropped).sum())
        losses.append(100 * (1 - values[1] / values[0]))
        cells = [
            f"{value / 1e6:,.1f}M in {each.trace[-1].moves / 1e6:.1f}M"
            for value, each in zip(values, (serial, in_rounds), strict=True)
        ]
        rows.append([str(seed), *cells, f"{losses[-1]:.3f}%", f"{shares[-1]:.1f}%"])
    print("\nCopper: the objective, and the moves that it took")
    print_table(["Seed", "The CPU", "The GPU's rounds, replayed", "Less by", "Accepted moves committed"], rows)
    return [
        Goal("copper: % of accepted moves committed, at least", min(shares), 85),
        Goal("copper: % under the CPU's plan, at most", max(losses), 0.2, at_most=True),
    ]


def _count_search(case: str, problem: Problem) -> list[Goal]:
    device, budget = Counting(A100.shape), _MOVES[case]
    outcome, _ = _searched(problem, device, budget, 0)
    launches, moves = Launches(device, A100, problem.scenarios), outcome.trace[-1].moves
    print(f"\n{case}: a search of {moves:,} moves")
    launches.print()
    print(f"\nAn estimated {launches.seconds:.1f} s in launches, or {moves / launches.seconds:,.0f} moves a second")
    return [Goal(f"{case}: estimated seconds of the longest launch", launches.longest, 0.5, at_most=True)]


def _count_routing() -> None:
    problem, plan = prepared(copper_study())
    device, mined = Counting(A100.shape), np.flatnonzero(plan.period < problem.periods)
    multipliers = np.zeros((problem.scenarios, problem.periods, len(problem.model.limits)))
    with Router(problem, linear_model(problem, plan), 1, device) as router:
        router.block_values(multipliers)
        loads = Loads(mined, plan.period[mined], plan.period[mined], np.ones(len(mined)))
        router.route(router.batch(loads, problem.periods), multipliers, multipliers)
    print("\nrouting: every block of copper valued, and a plan routed, for the bound")
    Launches(device, A100, scenarios=None).print()
