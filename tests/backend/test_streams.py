"""The swarm and the gradient steps."""

import numpy as np
import pytest

from gpuopt.backend.engine.packing import unpacked
from gpuopt.backend.engine.scorer import Tuning
from gpuopt.plans import reference
from gpuopt.search.run.scales import Scales
from gpuopt.search.run.swarm import SwarmSettings, fly_swarm
from tests.helpers.engines import stirred_engine


def by_scenario(engine):
    valuation = reference.value_plan(engine.problem, engine.slots.plan())
    return valuation.npv - valuation.penalties.sum(axis=(0, 1))


@pytest.mark.parametrize("seed", [1, 2])
def test_one_launch_values_every_particle(tmp_path, seed, device):
    engine = stirred_engine(tmp_path, seed, device)
    engine.swarm.scatter(0, spread=1)
    engine.swarm.move(0, inertia=0.8, own_pull=0.4, global_pull=1.2, per_scenario=True)
    engine.swarm.evaluate(0)
    problem, plan = engine.problem, engine.slots.plan()
    shares = engine.swarm.shares()
    flows = reference.value_flows(problem, reference.accumulate(problem, plan), plan.purchases, shares)
    expected = flows.cash.sum(axis=0) - flows.penalties.sum(axis=(0, 1))
    np.testing.assert_allclose(engine.swarm.fitness(), expected, rtol=1e-9)
    assert shares.min() >= 0
    for streams in problem.network.splits.values():
        np.testing.assert_allclose(shares[:, streams].sum(axis=1), 1)


def test_bests_per_scenario_improve_each_and_beat_a_joint_best(tmp_path, device):
    engine = stirred_engine(tmp_path, 1, device)
    plan, before, after = engine.slots.plan(), by_scenario(engine), {}
    for per_scenario in (False, True):
        flights = []
        for _ in range(20):  # one flight of four particles is as much luck as method
            engine.slots.load(plan)
            fly_swarm(engine, 0, SwarmSettings(steps=15), per_scenario, spread=1)
            flights.append(by_scenario(engine))
        after[per_scenario] = np.array(flights)
    assert (after[True] > before).all()
    assert after[True].mean() > after[False].mean() > before.mean()


def test_gradient_steps_beat_the_swarm(tmp_path, device):
    engine = stirred_engine(tmp_path, 1, device)
    Scales(engine).set_smoothing(0.05)
    engine.scorer.set_breach_cost(0, 0)
    fly_swarm(engine, 0, SwarmSettings(steps=15), per_scenario=True, spread=1)
    before = by_scenario(engine)
    engine.scorer.tune_streams(Tuning(100, 1e-7, 0.1, 0.1, keep_best=True))
    assert (by_scenario(engine) > before).all()


def test_stock_prices_are_the_derivatives_of_the_later_periods(tmp_path, device):
    """Against finite differences of the reference, on the study with every non-linear function."""
    engine = stirred_engine(tmp_path, 1, device)
    engine.scorer.set_smoothing(stiffness=1e12, margin=0)
    problem, plan, flow = engine.problem, engine.slots.plan(), engine.program.flow.inputs
    engine.scorer.tune_streams(Tuning(steps=1, price_rate=1))
    prices = unpacked(engine._memory.read("stock_price", 0), problem.scenarios)[0]

    def worth(pile, attribute, amount):
        inflow = reference.accumulate(problem, plan)
        inflow[0, problem.network.routes.index(("pit0", pile)), list(problem.spec.attributes).index(attribute)] += (
            amount
        )
        flows = reference.value_flows(problem, inflow, plan.purchases, plan.streams.values)
        return flows.cash[1:].sum(axis=0) - flows.penalties[:, 1:].sum(axis=(0, 1))

    assert len(flow.stocks) == 4
    for price, (pile, attribute) in zip(prices, flow.stocks, strict=True):
        # One-sided: less than an empty pile is beyond the kink of abs().
        expected = (worth(pile, attribute, 1e-5) - worth(pile, attribute, 0)) / 1e-5
        quantum = engine._memory.quantum[flow.attributes.index(attribute)]
        np.testing.assert_allclose(price / quantum, expected, rtol=1e-3, atol=1e-3)
