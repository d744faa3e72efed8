"""Properties of the sparse updates, over seeded random studies."""

import numpy as np
import pytest

from gpuopt.backend.codegen.moves import MoveKind, Neighbourhood, at_temperature
from gpuopt.backend.engine.move_batch import SAMPLE_ONLY, MoveBatch
from gpuopt.backend.engine.scorer import Tuning
from gpuopt.search.annealing.windows import deal_windows
from gpuopt.search.run.scales import Scales
from tests.helpers.engines import ALL_KINDS, WINDOW_KINDS, check_state, fresh_objective, stirred_engine
from tests.helpers.money_studies import looking_back

pytestmark = pytest.mark.slow

SEEDS = range(8)


@pytest.fixture(params=["plain", "looking back"])
def overrides(request, seed):
    return None if request.param == "plain" else looking_back(seed)


@pytest.mark.parametrize("seed", SEEDS)
def test_gains_add_up_to_a_fresh_evaluation(tmp_path, seed, device, overrides):
    engine = stirred_engine(tmp_path, seed, device, overrides=overrides)
    Scales(engine)
    before, start = engine.mover.tally(), fresh_objective(engine) - engine.mover.gains()[0]
    for temperature in (1e8, 1e6, 1e4, 1e2, 0):
        engine.mover.anneal(MoveBatch(600, ALL_KINDS, at_temperature(temperature)))
        fresh = fresh_objective(engine)
        assert start + engine.mover.gains()[0] == pytest.approx(fresh, rel=1e-9, abs=1e-3)
        assert engine.scorer.score()[0].objective == pytest.approx(fresh, rel=1e-9)
        check_state(engine)
    accepted, valued = engine.mover.tally().accepted - before.accepted, engine.mover.tally().valued - before.valued
    is_drawn = [kind in ALL_KINDS for kind in MoveKind]
    assert (accepted > 0)[is_drawn].all()
    assert (valued > accepted)[is_drawn].all()


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("seed", SEEDS[:4])
def test_windows_and_chains_keep_their_totals(tmp_path, seed, precision, device, overrides):
    engine = stirred_engine(tmp_path, seed, device, precision, chains=2, overrides=overrides)
    scales = Scales(engine)
    scales.set_smoothing(0.5)
    for temperature in (1e6, 1e4, 1e2):
        engine.scorer.tune_streams(Tuning(2, 1e-3, 0.1, 0.5))
        owner = deal_windows(engine.problem.periods, 3, engine.random)
        engine.mover.anneal(MoveBatch(400, WINDOW_KINDS, at_temperature(temperature), smooth=True, owner=owner))
        check_state(engine)
    for chain, score in enumerate(engine.scorer.score()):
        assert score.objective == pytest.approx(fresh_objective(engine, chain), rel=1e-9 if "64" in precision else 1e-4)
    assert (engine.slots.plan(0).period != engine.slots.plan(1).period).any()


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_coefficients_value_moves_as_the_flow_does(tmp_path, seed, device, overrides):
    outcomes = []
    for by_coefficients in (True, False):
        engine = stirred_engine(tmp_path, seed, device, overrides=overrides and overrides | {"tax": None})
        assert engine.program.is_linear
        engine.program.is_linear = by_coefficients
        Scales(engine).set_smoothing(0.3, margin=0.01)
        engine.scorer.tune_streams(Tuning(3, 1e-3, 0.2, 0.5))
        before, owner = engine.mover.gains()[0], deal_windows(engine.problem.periods, 2, engine.random)
        # Every move is accepted, so that rounding cannot part the two runs.
        engine.mover.anneal(MoveBatch(300, WINDOW_KINDS, at_temperature(np.inf), smooth=True, owner=owner))
        outcomes.append(engine.mover.gains()[0] - before)
    assert outcomes[0] == pytest.approx(outcomes[1], rel=1e-9)
    assert abs(outcomes[0]) > 1


def test_sampling_changes_nothing(tmp_path, device):
    engine = stirred_engine(tmp_path, 1, device)
    before, objective = engine.slots.plan(), engine.scorer.score()
    engine._memory.write("losses", 0)
    engine.mover.anneal(MoveBatch(1000, ALL_KINDS, at_temperature(SAMPLE_ONLY)))
    for decision in ("period", "policy", "purchases"):
        np.testing.assert_array_equal(getattr(engine.slots.plan(), decision), getattr(before, decision))
    assert engine.scorer.score() == objective
    assert all(len(losses) for losses in engine.mover.losses().values())


@pytest.mark.parametrize("kind", ALL_KINDS)
def test_a_move_changes_only_the_decision_of_its_neighbourhood(tmp_path, kind, device):
    engine = stirred_engine(tmp_path, 0, device)
    before, tried = engine.slots.plan(), engine.mover.tally().tried
    engine.mover.anneal(MoveBatch(200, {kind: 1}, {kind.neighbourhood: np.inf}))
    assert ((engine.mover.tally().tried > tried) == [each is kind for each in MoveKind]).all()
    decisions = {Neighbourhood.SCHEDULE: "period", Neighbourhood.POLICY: "policy", Neighbourhood.PURCHASE: "purchases"}
    changed = [
        each for each, name in decisions.items() if (getattr(engine.slots.plan(), name) != getattr(before, name)).any()
    ]
    assert changed == [kind.neighbourhood]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"odds": {"block": 1}}, "'block' is not a MoveKind"),
        ({"usual_sizes": {"cone": 3}}, "'cone' is not a MoveKind"),
        ({"temperatures": {MoveKind.POLICY: 1}}, "is not a Neighbourhood"),
        ({"odds": {MoveKind.BLOCK: 0}}, "not all 0"),
        ({"odds": {MoveKind.BLOCK: 2, MoveKind.CONE: -1}}, "0 or more"),
    ],
)
def test_a_wrong_kind_of_move_is_an_error(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MoveBatch(**{"moves": 1, "odds": ALL_KINDS, "temperatures": {}, **settings})


@pytest.mark.parametrize("periods", [1, 2, 5, 33])
def test_windows_never_interleave(periods):
    random = np.random.default_rng(0)
    for windows in np.repeat(range(1, (periods + 1) // 3 + 2), 20):
        owner = deal_windows(periods, windows, random)
        assert set(owner) == set(range(windows))
        for a in range(windows):
            for b in range(a):
                assert np.count_nonzero(np.diff(owner[np.isin(owner, [a, b])])) <= 2
