"""Whole copper runs on ten times the blocks and ten times the scenarios, and the move rate on one core and two."""

import argparse
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product

import numpy as np

from bench.harness.copper import PARAMETERS, copper_engine, copper_study, fit, prepared
from bench.harness.output import Goal, apart, peak_gigabytes, print_goals, print_table
from bench.harness.runs import Case, run_apart
from gpuopt import Progress, optimize
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.blocks.synthetic import LAYOUTS
from gpuopt.search.annealing.annealer import Annealer
from gpuopt.search.annealing.annealing_run import COLD, AnnealingRun
from gpuopt.search.annealing.finish import Finish
from gpuopt.search.annealing.repair import Repair
from gpuopt.search.annealing.state import AnnealingPlace
from gpuopt.search.default.solver import DefaultSolver
from gpuopt.support.machine import usable_cores

_CASES = {"Copper": (1, 30), "Ten times the blocks": (10, 30), "Ten times the scenarios": (1, 300)}
_STAGES = ("Reading", "Start", "Search and bound", "Saving")
_LARGE_SECONDS = 300
_RATE_MOVES, _RATE_TURNS = 5_000_000, 7


@dataclass(frozen=True)
class _Cost:
    seconds: dict[str, float]  # by _STAGES
    gigabytes: float

    @property
    def total(self) -> float:
        return sum(self.seconds.values())


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--moves-per-block", type=int, default=100, help="the budget, which so grows with the blocks")
    parser.add_argument("--only-cores", action="store_true", help="measure the move rates alone")


def run(arguments: argparse.Namespace) -> bool:
    if arguments.only_cores:
        return print_goals(_core_goals())
    costs = {}
    for name, case in _CASES.items():
        apart(_warm_caches, *case)
        costs[name] = apart(_whole_run, *case, arguments.moves_per_block)
    rows = [
        [name, *(f"{seconds:.1f}" for seconds in (*cost.seconds.values(), cost.total)), f"{cost.gigabytes:.2f}"]
        for name, cost in costs.items()
    ]
    print_table(["Seconds", *_STAGES, "In all", "GB"], rows)
    (_, base), *larger = costs.items()
    goals = []
    for name, cost in larger:
        goals.append(Goal(f"{name}, time against copper", cost.total / base.total, 11, at_most=True))
        goals.append(Goal(f"{name}, memory against copper", cost.gigabytes / base.gigabytes, 10, at_most=True))
    name, cost = larger[0]
    goals.append(Goal(f"{name}, seconds of reading", cost.seconds["Reading"], 120, at_most=True))
    timed = run_apart(
        Case(name, partial(copper_study, *_CASES[name]), _LARGE_SECONDS), "default", 0, _LARGE_SECONDS, None, None
    )
    goals.append(Goal(f"{name}, gap in {_LARGE_SECONDS} s", timed.gap or 1, 0.03, at_most=True))
    goals.append(Goal(f"{name}, GB in that run", timed.gigabytes, 4, at_most=True))
    return print_goals([*goals, *_core_goals()])


def _warm_caches(scale: int, scenarios: int) -> None:
    """The deposit, the clusters' centres and the kernels."""
    problem, plan = prepared(copper_study(scale, scenarios))
    copper_engine(problem, plan.clusterings, Cpu(), "float32")
    DefaultSolver().compile(problem)


def _whole_run(scale: int, scenarios: int, moves_per_block: int) -> _Cost:
    moments = [time.perf_counter()]

    def watch(progress: Progress) -> None:
        if len(moments) == 1 or (len(moments) == 2 and progress.moves):
            moments.append(time.perf_counter())

    moves = moves_per_block * LAYOUTS["porphyry"].blocks * scale
    result = optimize(copper_study(scale, scenarios), iterations=moves, backend="cpu", on_progress=watch)
    moments.append(time.perf_counter())
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
        moments.append(time.perf_counter())
    seconds = {stage: end - start for stage, (start, end) in zip(_STAGES, pairwise(moments), strict=True)}
    return _Cost(seconds, peak_gigabytes())


def _core_goals() -> list[Goal]:
    """They take turns. Two searches apart share nothing but the machine, and so show what its second core can give."""
    if usable_cores() < 2:
        print("The move rate on two cores is not run: there is only one")
        return []
    problem, plan = prepared(copper_study())
    one, two, other = (copper_engine(problem, plan.clusterings, Cpu(threads), "float32") for threads in (1, 2, 1))
    ways = {"One core": [one], "Two cores": [two], "Two searches apart, a core each": [one, other]}
    rates = {name: list[float]() for name in ways}
    with ThreadPoolExecutor(2) as pool:
        for _, (name, engines) in product(range(_RATE_TURNS), ways.items()):
            rates[name].append(sum(pool.map(_move_rate, [fit(engine, plan) for engine in engines])))
    ratios = {name: statistics.median(np.divide(own, rates["One core"]).tolist()) for name, own in rates.items()}
    rows = [[name, f"{statistics.median(own):,.0f}", f"{ratios[name]:.2f}"] for name, own in rates.items()]
    print_table(["", "Moves a second", "Of one core's in the same turn"], rows)
    return [Goal("Move rate on two cores against one", ratios["Two cores"], 1.75)]


def _move_rate(annealer: Annealer) -> float:
    """In one annealing run of the default solver, with all that it does between its batches."""
    run, started = annealer.run, time.perf_counter()
    place = AnnealingPlace(PARAMETERS.start.warm_stage, _RATE_MOVES, run.scales.sizes)
    AnnealingRun(annealer, PARAMETERS.annealing).cool(place)
    repair = Repair(annealer, PARAMETERS.repair, PARAMETERS.annealing.cooling_point_at(COLD).smoothing)
    Finish(annealer, repair, PARAMETERS.finish).settle()
    return run.moves / (time.perf_counter() - started)
