"""Engines in mid-search, and checks of their state against the reference."""

import numpy as np
import pytest

from gpuopt.backend.codegen.moves import FRONT_MOVES, MoveKind, Neighbourhood, at_temperature
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.plans import reference
from gpuopt.plans.feasibility import purchase_fault, timing_fault
from gpuopt.plans.plan import random_plan
from gpuopt.search.recourse.choice import engine_for
from tests.helpers.studies import load_problem, slopes_hold, write_random

ALL_KINDS = {kind: 1 for kind in MoveKind if kind not in FRONT_MOVES}  # those have tests of their own
WINDOW_KINDS = {kind: 1 for kind in ALL_KINDS if kind.neighbourhood is not Neighbourhood.PURCHASE}


def stirred_engine(folder, seed, device, precision="float64", chains=1, overrides=None):
    problem, clusterings = load_problem(write_random(folder, seed), overrides)
    engine = engine_for(problem, clusterings, device, precision, Capacity(chains, 3, 4, problem.blocks), seed)
    engine.slots.load(random_plan(problem, clusterings, engine.random))
    engine.mover.anneal(MoveBatch(200, ALL_KINDS, at_temperature(np.inf)))
    return engine


def fresh_objective(engine, chain=0):
    """By the reference, with the search's charge for broken hard limits."""
    problem, valuation = engine.problem, reference.value_plan(engine.problem, engine.slots.plan(chain))
    costs, steps = engine._memory.read("hard_cost"), engine._memory.read("hard_step")
    objective = valuation.objective
    for index, limit in enumerate(problem.model.limits):
        values = valuation.quantities[list(problem.spec.quantities).index(limit.quantity)]
        excess = limit.sign * (values - valuation.levels[index])
        objective -= (costs[:, [index]] * (excess + steps[index]) * (excess > 1e-6)).sum(axis=0).mean()
    return objective


def check_state(engine):
    """The rules hold, and the running totals are bit for bit those of a fresh accumulation."""
    for chain in range(engine.chains):
        plan = engine.slots.plan(chain)
        assert slopes_hold(engine.problem, plan.period)
        assert timing_fault(engine.problem, plan) is None
        assert purchase_fault(engine.problem, plan) is None
        assert engine.problem.network.allowed[np.arange(plan.policy.shape[1]), plan.policy].all()

    def totals():
        inflow = engine._memory.read("inflow")[:, :, :, sorted(engine.program.flow.inputs.inflows)]
        return inflow, *map(engine._memory.read, ("cluster_total", "holdings", "apart"))

    running = totals()
    engine.slots.accumulate()
    for kept, fresh in zip(running, totals(), strict=True):
        np.testing.assert_array_equal(kept, fresh)


ON_GPU = [pytest.param("emulated", marks=pytest.mark.emulated), pytest.param("gpu", marks=pytest.mark.gpu)]
