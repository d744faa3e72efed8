"""The copper case at any size, in a state like the middle of a search."""

from dataclasses import replace
from importlib.resources import files

import numpy as np

from gpuopt import Study, load_study
from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.engine import Engine
from gpuopt.blocks.synthetic import LAYOUTS, Layout, write_porphyry
from gpuopt.plans.plan import Plan, empty_plan
from gpuopt.problem.clusters import Clustering, cluster_deposit
from gpuopt.problem.problem import Problem, build_problem
from gpuopt.search.annealing.annealer import Annealer
from gpuopt.search.annealing.start import Starts
from gpuopt.search.default.solver import DefaultSolver
from gpuopt.search.recourse.choice import engine_for, recourse_for
from gpuopt.search.run.budget import Budget
from gpuopt.search.run.run import Run
from gpuopt.search.run.scales import Scales
from gpuopt.support.cache import cached

PARAMETERS = DefaultSolver.parameters


def copper_study(scale: float = 1, realizations: int = 30) -> Study:
    """The same deposit cut into `scale` times as many blocks."""
    path, full = str(files("gpuopt.conf") / "study" / "copper.yaml"), LAYOUTS["porphyry"]
    if scale == 1 and realizations <= full.realizations:
        return load_study(path, {"mines": {"pit": {"realizations": realizations, "held_out": 0}}})
    x, y, z = (length / scale ** (1 / 3) for length in full.block_size)
    layout = Layout(round(full.blocks * scale), (x, y, z), realizations)
    blocks = cached(
        f"deposits/bench-{layout.blocks}-{realizations}.parquet", lambda draft: write_porphyry(layout, draft)
    )
    mine = {"synthetic": None, "blocks": str(blocks), "block_size": [x, y, z], "realizations": realizations}
    return load_study(path, {"constants": {"block_volume": x * y * z}, "mines": {"pit": mine | {"held_out": 0}}})


def prepared(study: Study) -> tuple[Problem, Plan]:
    problem = build_problem(study)
    return problem, nested_pits_plan(problem)


def nested_pits_plan(problem: Problem) -> Plan:
    """They have equal tonnages, so that every size of deposit gets the same plan."""
    clusterings = [cluster_deposit(problem.spec, deposit) for deposit in problem.deposits]
    x, y, z = problem.deposits[0].centroids.T
    rank = np.argsort(np.argsort(np.tan(np.radians(38)) * np.hypot(x, y) - z, kind="stable"))
    period = np.minimum(rank * (problem.periods + 4) // problem.blocks, problem.periods)
    return replace(empty_plan(problem, clusterings), period=period)


def copper_engine(
    problem: Problem, clusterings: list[Clustering], device: Device, precision: str, particles: int = 15
) -> Engine:
    capacity = replace(DefaultSolver().capacity(problem, device, precision), particles=particles)
    return engine_for(problem, clusterings, device, precision, capacity)


def fit(engine: Engine, plan: Plan) -> Annealer:
    """Load the plan with a policy, purchases and streams that suit its schedule. The annealer has no budget to keep."""
    engine.slots.load(plan)
    run = Run[None](engine, Scales(engine), Budget())
    annealer = Annealer(run, recourse_for(engine.problem.spec), PARAMETERS.moves)
    annealer.discount_temperatures()
    Starts(annealer, PARAMETERS.start).fit_to_schedule(plan)
    run.scales.adopt(run.scales.measure(0))
    return annealer


def move_to_stage(annealer: Annealer, stage: float) -> float:
    """Give the limits and the streams this stage of an annealing run, and return its temperature."""
    cooling_point = PARAMETERS.annealing.cooling_point_at(stage)
    annealer.run.scales.set_smoothing(cooling_point.smoothing)
    annealer.recourse.follow(annealer.run.engine)
    return annealer.in_money(cooling_point.temperature)
