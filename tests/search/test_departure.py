"""The price on departing from a given plan: in the kernels, the bound and the search."""

import numpy as np
import pyarrow.csv as csv
import pytest

import gpuopt
from gpuopt.backend.codegen.moves import at_temperature
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.plans import reference
from gpuopt.plans.plan import random_plan
from gpuopt.search.annealing.windows import deal_windows
from gpuopt.search.pushbacks.wall_moves import WallMover
from gpuopt.search.recourse.choice import engine_for
from gpuopt.search.run.scales import Scales
from gpuopt.storage.read_departure import with_departure
from tests.helpers import pushback_checker as checker
from tests.helpers.block_models import delimited
from tests.helpers.commands import job, summary
from tests.helpers.dated_studies import saved
from tests.helpers.engines import ALL_KINDS, WINDOW_KINDS, fresh_objective
from tests.helpers.nonlinear_studies import CENTROIDS, KINDS, optima, problem_of, proved, tiny, with_schedule
from tests.helpers.outputs import contents_of
from tests.helpers.pushback_studies import write_pit
from tests.helpers.studies import TINY_PLAN_VALUE, load_problem, write_random, write_tiny

pytestmark = pytest.mark.slow


def write_schedule(path, centroids, periods):
    rows = [["pit", *at, period or ""] for at, period in zip(centroids, periods, strict=True)]
    path.write_text(delimited([["mine", *"xyz", "period"], *rows]))
    return str(path)


@pytest.mark.quick
def test_a_moved_block_pays_the_higher_price_of_its_two_periods(tmp_path):
    """The plan mines its blocks of 100 t in periods 1, 1, 2 and 2."""
    departure = {"plan": write_schedule(tmp_path / "given.csv", CENTROIDS, [1, 2, 1, None]), "cost": [3, 1]}
    study = gpuopt.load_study(write_tiny(tmp_path), {"departure": departure})
    result, cost = gpuopt.evaluate(study, tmp_path / "plan", backend="numpy"), 2 * 300 / 1.1 + 100 / 1.1**2
    assert result.summary["departure_cost"] == pytest.approx(cost)
    assert (result.npv, result.objective) == pytest.approx((TINY_PLAN_VALUE, TINY_PLAN_VALUE - cost))


def test_a_given_plan_with_no_rows_is_warned_of(tmp_path):
    departure = {"plan": write_schedule(tmp_path / "given.csv", [], []), "cost": 1}
    study = gpuopt.load_study(write_tiny(tmp_path), {"departure": departure})
    assert "mines none of" in " ".join(gpuopt.evaluate(study, tmp_path / "plan", backend="numpy").summary["warnings"])


@pytest.mark.parametrize("seed", [0, 1])
def test_the_gains_of_moves_add_up_to_the_reference(tmp_path, seed, device):
    path, random = write_random(tmp_path, seed), np.random.default_rng(seed)
    problem, clusterings = load_problem(path)
    saved(problem, random_plan(problem, clusterings, random), tmp_path / "given")
    problem = with_departure(load_problem(path, {"departure": {"plan": "given", "cost": {1: 9, 2: 4, 4: 0}}})[0])
    engine = engine_for(problem, clusterings, device, "float64", Capacity(1, 3, 4, problem.blocks), seed)
    engine.slots.load(random_plan(problem, clusterings, random))
    Scales(engine)
    start = fresh_objective(engine) - engine.mover.gains()[0]
    for temperature in (1e7, 1e3):
        engine.mover.anneal(MoveBatch(500, ALL_KINDS, at_temperature(temperature)))
        assert start + engine.mover.gains()[0] == pytest.approx(fresh_objective(engine), rel=1e-9, abs=1e-3)
    engine.mover.anneal(
        MoveBatch(300, WINDOW_KINDS, at_temperature(1e5), owner=deal_windows(problem.periods, 3, random))
    )
    assert engine.scorer.score()[0].objective == pytest.approx(fresh_objective(engine), rel=1e-9)
    assert reference.value_plan(problem, engine.slots.plan(0)).departure_cost > 0


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(["purchase", "closures", "a calendar", "risk aversion"])))
def test_no_bound_is_below_the_optimum_by_enumeration(tmp_path, seed, kind):
    given, price = np.array([[0, 1, 1, 2], [2, 2, 3, 3]][seed % 2]), np.array([9.0, 4, 0])
    departure = {"plan": write_schedule(tmp_path / "given.csv", CENTROIDS, (given + 1) % 4), "cost": price.tolist()}
    study = tiny(tmp_path, KINDS[kind] | {"departure": departure}, seed)
    problem, blank = problem_of(study)
    schedules, values = optima(problem)
    deposit, price = problem.deposits[0], np.append(price * problem.calendar.discount[1:], 0)
    given, tonnes = given[deposit.rows], deposit.amounts[0, 0]
    values -= ((schedules != given) * np.maximum(price[given], price[schedules]) * tonnes).sum(axis=1)
    problem, least = with_departure(problem), values.max() - 1e-9 * abs(values.max())
    assert least <= proved(problem, blank, tightens=True)[1]
    assert least <= proved(with_schedule(problem, schedules[values.argmax()]), blank)[1] <= 1.25 * least
    result = gpuopt.optimize(study, iterations=20_000, backend="cpu")
    assert max(least, result.objective) <= result.bound


@pytest.fixture(scope="module", params=["free", "designed"])
def planned(request, tmp_path_factory):
    """After a short search, so that there is something left to gain."""
    folder = tmp_path_factory.mktemp("planned")
    path, mine = write_pit(folder, **{"free": {"pushbacks": None}}.get(request.param, {}))
    job(study_file=path, out=folder / "run", iterations=10_000)
    return path, mine, folder / "run"


def test_a_high_price_holds_the_first_periods_and_leaves_the_rest_free(tmp_path, planned):
    path, mine, run = planned
    cheaper = {"quantities": {"copper": {"price": 3500}}}
    held = gpuopt.evaluate(gpuopt.load_study(path, cheaper), run)
    study = cheaper | {"departure": {"plan": str(run), "cost": {1: 500, 3: 0}}}
    job(study_file=path, study=study, out=tmp_path / "again", iterations=100_000, seed=1)
    old, new = (
        csv.read_csv(each / "schedule.csv")["period"].fill_null(9).to_numpy() for each in (run, tmp_path / "again")
    )
    assert (np.minimum(old, 3) == np.minimum(new, 3)).all()
    assert (old != new).any()
    assert held.objective < summary(tmp_path / "again")["objective"] <= summary(tmp_path / "again")["bound"]
    if "pushbacks" in mine:
        assert not checker.broken_rules(checker.read_cells(tmp_path / "again/schedule.csv", "pit", mine), mine)


@pytest.mark.parametrize("planned", ["designed"], indirect=True)
def test_only_the_walls_of_a_hot_candidate_may_add_to_the_cost(planned, monkeypatch):
    path, _, run = planned
    stakes_of, added = WallMover._stakes, {True: [], False: []}

    def watched(mover, deposit, blocks, label, count, period):
        stakes, problem = stakes_of(mover, deposit, blocks, label, count, period), mover._run.problem
        block, place = np.nonzero(stakes["is_allowed"])
        when, stays, costs = stakes["period"][block, place], place == label[block], problem.departure.costs
        added[mover._is_cautious].append((costs(when, block) - costs(period[block], block))[~stays].max(initial=0))

        stays &= place < count
        block, place, when = block[stays], place[stays], when[stays]
        charge = (
            mover._run.engine.mover.marginal_values(mover._run.leader, block, when)
            - stakes["block_value"][block, place]
        )
        assert charge == pytest.approx(problem.departure.added_by(period[block], block), abs=1)
        return stakes

    monkeypatch.setattr(WallMover, "_stakes", watched)
    study = gpuopt.load_study(path, {"departure": {"plan": str(run), "cost": {1: 0.5, 3: 0}}})
    gpuopt.optimize(study, start=run, iterations=500_000, backend="cpu")
    assert max(added[True]) == 0 < max(added[False])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"departure": {"plan": "absent"}}, "departure.plan: .*absent is neither a run's folder nor a schedule.csv"),
        ({"departure": {"cost": -1}}, "departure.cost"),
        ({"period_length": 0.5}, "departure: period 1 is no period of the plan"),
        ({}, "depart"),
    ],
)
def test_refusals_leave_the_given_plan_as_it_is(planned, changes, message):
    path, _, run = planned
    before, departure = contents_of(run), {"plan": str(run), "cost": 1} | changes.get("departure", {})
    with pytest.raises(gpuopt.GpuoptError, match=message):
        job(
            study_file=path,
            study=changes | {"departure": departure},
            out=run if not changes else run.parent / "new",
            overwrite=True,
            iterations=100,
        )
    assert contents_of(run) == before
