"""A plan in realizations that it never saw: the schedule, the policy and the purchases stay, and the streams adapt."""

from dataclasses import replace

import numpy as np

from gpuopt.backend.device import Device
from gpuopt.backend.engine import Engine
from gpuopt.backend.memory import Capacity
from gpuopt.model.clusters import join_clusters
from gpuopt.model.plan import NO_ROUTE, Plan, normalized
from gpuopt.model.policy import completed
from gpuopt.model.problem import Problem
from gpuopt.search.scales import Scales
from gpuopt.search.settings import SwarmSettings
from gpuopt.search.streams import THOROUGH_STEPS, finish_streams
from gpuopt.search.swarm import fly_swarm


def why_untestable(problem: Problem, plan: Plan) -> str | None:
    if plan.fractions is not None:
        return "the plan splits blocks"
    for deposit, clustering in zip(problem.deposits, plan.clusterings, strict=True):
        if any(len(features) and material not in clustering.centres for material, features in deposit.features.items()):
            return "the plan has no centres.csv, by which their blocks would join its clusters"
    return None


def carried_over(
    problem: Problem, plan: Plan, tested: Problem, device: Device, precision: str, steps: int = THOROUGH_STEPS
) -> Plan:
    """The plan of `problem` as one of `tested`."""
    clusterings = [join_clusters(d, own.centres) for d, own in zip(tested.deposits, plan.clusterings, strict=True)]
    shares = normalized(tested, np.repeat(plan.shares.mean(axis=2, keepdims=True), tested.scenarios, axis=2))
    plan = replace(completed(problem, plan, plan.policy != NO_ROUTE), clusterings=clusterings, shares=shares)
    if not tested.network.streams:
        return plan
    swarm = SwarmSettings()
    engine = Engine(tested, clusterings, device, precision, Capacity(particles=swarm.particles))
    engine.load(plan)
    scales = Scales(engine)
    engine.tune_streams()
    finish_streams(engine, scales, steps)
    fly_swarm(engine, 0, swarm, per_scenario=True, spread=0.01)
    return replace(plan, shares=engine.plan().shares)
