"""Properties of the sparse updates, over seeded random studies."""

import numpy as np
import pytest

from gpuopt.backend.engine import SAMPLE_ONLY, Engine, Sweep, Tuning
from gpuopt.backend.layout import MOVE_KINDS, NEIGHBOURHOODS
from gpuopt.backend.memory import Capacity
from gpuopt.model import reference
from gpuopt.model.feasibility import purchase_fault, timing_fault
from gpuopt.model.plan import random_plan
from gpuopt.search.scales import Scales
from gpuopt.search.windows import deal_windows
from tests.studies import load_problem, slopes_hold, write_random

ALL_KINDS = dict.fromkeys(MOVE_KINDS, 1)
WINDOW_KINDS = {kind: 1 for kind in MOVE_KINDS if "purchase" not in kind}
SEEDS = range(8)


def at(temperature):
    return dict.fromkeys(NEIGHBOURHOODS, temperature)


def stirred_engine(folder, seed, device, precision="float64", chains=1):
    problem, clusterings = load_problem(write_random(folder, seed))
    engine = Engine(problem, clusterings, device, precision, Capacity(chains, 3, 4, problem.blocks), seed)
    engine.load(random_plan(problem, clusterings, engine.random))
    engine.anneal(Sweep(200, ALL_KINDS, at(np.inf)))
    return engine


def gain_so_far(engine):
    return engine.memory.read("gain").sum(axis=(1, 2))


def fresh_objective(engine, chain=0):
    """By the reference, with the search's charge for broken hard limits."""
    problem, valuation = engine.problem, reference.value_plan(engine.problem, engine.plan(chain))
    costs, steps = engine.memory.read("hard_cost"), engine.memory.read("hard_step")
    objective = valuation.objective
    for index, limit in enumerate(problem.calendar.limits):
        values = valuation.quantities[list(problem.spec.quantities).index(limit.quantity)]
        excess = limit.sign * (values - valuation.levels[index])
        objective -= (costs[:, [index]] * (excess + steps[index]) * (excess > 1e-6)).sum(axis=0).mean()
    return objective


def check_state(engine):
    """The rules hold, and the running totals are bit for bit those of a fresh accumulation."""
    for chain in range(engine.chains):
        plan = engine.plan(chain)
        assert slopes_hold(engine.problem, plan.period)
        assert timing_fault(engine.problem, plan) is None
        assert purchase_fault(engine.problem, plan) is None
        assert engine.problem.network.allowed[np.arange(plan.policy.shape[1]), plan.policy].all()

    def totals():
        inflow = engine.memory.read("inflow")[:, :, :, sorted(engine.memory.flow.inflows)]
        return inflow, engine.memory.read("cluster_total"), engine.memory.read("units"), engine.memory.read("apart")

    running = totals()
    engine.accumulate()
    for kept, fresh in zip(running, totals(), strict=True):
        np.testing.assert_array_equal(kept, fresh)


@pytest.mark.parametrize("seed", SEEDS)
def test_gains_add_up_to_a_fresh_evaluation(tmp_path, seed, device):
    engine = stirred_engine(tmp_path, seed, device)
    Scales(engine)
    before, start = engine.tally(), fresh_objective(engine) - gain_so_far(engine)[0]
    for temperature in (1e8, 1e6, 1e4, 1e2, 0):
        engine.anneal(Sweep(600, ALL_KINDS, at(temperature)))
        fresh = fresh_objective(engine)
        assert start + gain_so_far(engine)[0] == pytest.approx(fresh, rel=1e-9, abs=1e-3)
        assert engine.tune_streams()[0].objective == pytest.approx(fresh, rel=1e-9)
        check_state(engine)
    accepted, valued = engine.tally().accepted - before.accepted, engine.tally().valued - before.valued
    assert (accepted > 0).all()
    assert (valued > accepted).all()


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("seed", SEEDS[:4])
def test_windows_and_chains_keep_their_totals(tmp_path, seed, precision, device):
    engine = stirred_engine(tmp_path, seed, device, precision, chains=2)
    scales = Scales(engine)
    scales.set_softness(0.5)
    for temperature in (1e6, 1e4, 1e2):
        engine.tune_streams(Tuning(2, 1e-3, 0.1, 0.5))
        owner = deal_windows(engine.problem.periods, 3, engine.random)
        engine.anneal(Sweep(400, WINDOW_KINDS, at(temperature), smooth=True, owner=owner))
        check_state(engine)
    for chain, score in enumerate(engine.tune_streams()):
        assert score.objective == pytest.approx(fresh_objective(engine, chain), rel=1e-9 if "64" in precision else 1e-4)
    assert (engine.plan(0).period != engine.plan(1).period).any()


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_coefficients_value_moves_as_the_flow_does(tmp_path, seed, device):
    outcomes = []
    for by_coefficients in (True, False):
        engine = stirred_engine(tmp_path, seed, device)
        assert engine.memory.flow.is_linear
        engine.memory.flow.is_linear = by_coefficients
        Scales(engine).set_softness(0.3, margin=0.01)
        engine.tune_streams(Tuning(3, 1e-3, 0.2, 0.5))
        before, owner = gain_so_far(engine)[0], deal_windows(engine.problem.periods, 2, engine.random)
        # Every move is accepted, so that rounding cannot part the two runs.
        engine.anneal(Sweep(300, WINDOW_KINDS, at(np.inf), smooth=True, owner=owner))
        outcomes.append(gain_so_far(engine)[0] - before)
    assert outcomes[0] == pytest.approx(outcomes[1], rel=1e-9)
    assert abs(outcomes[0]) > 1


def test_sampling_changes_nothing(tmp_path, device):
    engine = stirred_engine(tmp_path, 1, device)
    before, objective = engine.plan(), engine.tune_streams()
    engine.memory.write("losses", 0)
    engine.anneal(Sweep(1000, ALL_KINDS, at(SAMPLE_ONLY)))
    for decision in ("period", "policy", "purchases"):
        np.testing.assert_array_equal(getattr(engine.plan(), decision), getattr(before, decision))
    assert engine.tune_streams() == objective
    assert all(len(losses) for losses in engine.losses().values())


@pytest.mark.parametrize("periods", [1, 2, 5, 33])
def test_windows_never_interleave(periods):
    random = np.random.default_rng(0)
    for windows in np.repeat(range(1, (periods + 1) // 3 + 2), 20):
        owner = deal_windows(periods, windows, random)
        assert set(owner) == set(range(windows))
        for a in range(windows):
            for b in range(a):
                assert np.count_nonzero(np.diff(owner[np.isin(owner, [a, b])])) <= 2
