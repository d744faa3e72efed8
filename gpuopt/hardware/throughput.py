"""How fast a solver goes on a device, for `backend=auto` to choose by."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gpuopt.backend.devices.device import Device
from gpuopt.plans.feasibility import require_finite
from gpuopt.plans.plan import empty_plan, top_down
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.search.recourse.choice import engine_for, program_for, recourse_for
from gpuopt.search.run.budget import Budget
from gpuopt.search.run.run import Run
from gpuopt.search.run.scales import Scales
from gpuopt.search.solver import Solver

_SECONDS = 0.5  # of steps, after one to warm up


def throughput_key(problem: Problem, solver: Solver, precision: str, device: Device) -> str:
    """What the throughput depends on. The study's numbers are left out, so that a parameter sweep over them is timed
    once."""
    sizes = problem.blocks, problem.periods, problem.scenarios, len(problem.network.clusters)
    return f"{sizes} {solver.name} {program_for(problem).source(device.target(precision, problem.scenarios))}"


def usual_step(
    problem: Problem, clusterings: list[Clustering], solver: Solver, precision: str, device: Device
) -> Callable[[], int]:
    """A function that takes the solver's usual step, waits for it and returns one plan's moves. It is warmed up, from a
    plan that mines everything from the top down."""
    engine = engine_for(problem, clusterings, device, precision, solver.capacity(problem, device, precision))
    plan = top_down(problem, empty_plan(problem, clusterings))
    engine.slots.load(replace(plan, period=problem.made_minable(plan.period)))
    require_finite(problem, engine.scorer.valuation())
    engine.scorer.score()
    step = solver.usual_step(Run[Any](engine, Scales(engine), Budget()), recourse_for(problem.spec))

    def whole_step() -> int:
        moves = step()
        engine.device.wait()
        return moves

    whole_step()
    return whole_step


def moves_per_second(
    problem: Problem, clusterings: list[Clustering], solver: Solver, precision: str, device: Device
) -> float:
    step = usual_step(problem, clusterings, solver, precision, device)
    moves, started = 0, time.perf_counter()
    while time.perf_counter() - started < _SECONDS:
        moves += step()
    return moves / (time.perf_counter() - started)
