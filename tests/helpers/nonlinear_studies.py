"""Tiny synthetic studies with each shape that is not linear, and their optima by enumeration."""

import itertools
from dataclasses import replace

import numpy as np

from gpuopt.blocks.timing import Timing
from gpuopt.bound.envelope.envelope import envelope
from gpuopt.bound.lagrangian.branching import Branching
from gpuopt.bound.lagrangian.relaxation import Allowance, Relaxation
from gpuopt.bound.linear.routing import Router
from gpuopt.bound.tightening.tightening import Part, Tightening
from gpuopt.loading.study import merged, study_from
from gpuopt.model.purchase_ties import tie_fault
from gpuopt.plans import reference
from gpuopt.plans.plan import empty_plan, random_plan, top_down
from gpuopt.plans.streams import ShareTable, normalized
from gpuopt.problem.clusters import cluster_deposit
from gpuopt.problem.problem import build_problem
from gpuopt.support.deadline import NO_DEADLINE
from tests.helpers.block_models import delimited
from tests.helpers.money_studies import TAX, WORKING_CAPITAL, mill_sizes
from tests.helpers.studies import needed_pairs

PERIODS = 3
CENTROIDS = np.array([[5, 5, 15], [15, 5, 15], [25, 5, 15], [15, 5, 5]])
HEAD, ARSENIC = "100 * mill.cu / mill.tonnes", "1e6 * mill.arsenic / mill.tonnes"
PROFIT = "price * copper - 10 * feed - 2 * mined"
BASE = {
    "periods": PERIODS,
    "discount_rate": 0.15,
    "constants": {"price": [7000, 6000, 8000]},
    "mines": {
        "pit": {
            "blocks": "blocks.csv",
            "block_size": [10, 10, 10],
            "realizations": 2,
            "fields": {"east": "x", "tonnes": "tonnes", "grade": "cu_{s}", "ppm": "as_{s}"},
            "slope": {"angle": 45},
        }
    },
    "attributes": {"tonnes": "tonnes", "cu": "tonnes * grade / 100", "arsenic": "tonnes * ppm / 1e6"},
    "materials": {"ore": {"to": ["mill", "pile", "dump"], "clusters": "blocks"}},
    "locations": {"mill": {"recovery": {"cu": 0.9}}, "pile": {"stockpile": True, "to": ["mill"]}, "dump": {}},
    "quantities": {
        "copper": {"value": "mill.out.cu", "price": "price"},
        "feed": {"value": "mill.tonnes", "price": -10, "max": 2000, "surplus_cost": 20},
        "mined": {"value": "pit.tonnes", "price": -2, "max": 2200, "surplus_cost": 8},
    },
}


def priced(value, price):
    return {"quantities": {"extra": {"value": value, "price": price}}}


def limited(value, **limit):
    return {"quantities": {"extra": {"value": value, **limit}}}


def recovered(curve, **more):
    return merged({"locations": {"mill": {"recovery": {"cu": curve}}}}, more)


def lifted(*costs):
    """Most rock is waste. A dump of two lifts has no room beyond them."""
    lifts = [{"cost": cost} | ({"capacity": 700} if place < 2 else {}) for place, cost in enumerate(costs)]
    return {"locations": {"dump": {"lifts": lifts}}, "quantities": {"feed": {"max": 600, "surplus_cost": 70}}}


CALENDAR = {"period_length": [0.5, 1, 2.5], "quantities": {"feed": {"yearly": True}, "mined": {"yearly": True}}}
OWNED = {"units": 1, "arrival": -0.5, "book_value": 6000, "depreciation": 1.5}
RISING = f"interp({HEAD}, [0.4, 0.9, 1.5], [0.6, 0.85, 0.92])"
POISONED = f"0.95 * exp(-{ARSENIC} / 1500)"
LINE = {"capex": {"line": {"cost": 9000, "lead_time": 1, "once": True, "adds": {"feed": 2000}}}}
STEP = limited("mined - previous(mined, 500)", min=-700, max=900, shortage_cost=9, surplus_cost=12)
KINDS = {
    "overhead": priced("where(pit.tonnes + mill.tonnes > 0, 1, 0)", -25_000),
    "overhead by or": priced("20000 * (pit.tonnes > 0 or mill.tonnes != 0)", -1),
    "overhead with a threshold": priced("where(mill.tonnes >= 1, 15000 + mill.tonnes, 0)", -1),
    "overhead and a purchase": merged(priced("mill.tonnes > 0", -25_000), LINE),
    "fixed costs": {"mines": {"pit": {"fixed_cost": 9000}}, "locations": {"mill": {"fixed_cost": [2e4, 5e3, 3e4]}}},
    "closures": {
        "mines": {"pit": {"closure_cost": 30_000, "idle_cost": 500}},
        "locations": {"mill": {"fixed_cost": 4000, "closure_cost": [1e4, 5e4, 2e4]}},
    },
    "salvage": {"locations": {"mill": {"closure_cost": -20_000}}},
    "area": {"mines": {"pit": {"areas": {"village": {"where": "east > 20", "cost": 40_000}}}}},
    "uncertain area": {"mines": {"pit": {"areas": {"seam": {"where": "grade > 1", "cost": 30_000}}}}},
    "purchase": LINE,
    "conveyor": merged(priced("line.units * mill.tonnes - 0.2 * pit.tonnes * line.units", 4), LINE),
    "tax": priced(f"max({PROFIT}, 0)", -0.35),
    "tax by where": priced(f"where({PROFIT} > 0, 0.3 * ({PROFIT}), 0)", -1),
    "tax after royalty and overhead": {
        "quantities": {
            "royalty": {"value": "0.02 * price * copper + 0.2 * max(price * copper - 6e4, 0)", "price": -1},
            "site": {"value": "mill.tonnes > 0", "price": -10_000},
            "tax": {"value": f"max({PROFIT} - royalty - 10000 * site, 0)", "price": -0.3},
        }
    },
    "tiers": priced("0.1 * clip(copper, 5, 12) + 0.3 * max(copper - 12, 0)", "-price"),
    "tiers by a table": priced("interp(mined, [0, 1000, 2000, 4000], [0, 9000, 10000, 30000])", -1),
    "a jump in the rate": priced("where(copper > 12, 0.2, 0.05) * copper * price", -1),
    "bonus": priced("mill.tonnes >= 1800", 15_000),
    "discount on volume": priced("min(mined, 1500)", -9),
    "capped sales": priced("min(copper, 10) - copper", "0.8 * price"),
    "abs": priced("abs(feed - 1200)", -12),
    "largest of three": limited("max(feed, 0.8 * mined, 150 * copper)", max=1900, hard=True),
    "ratio": limited(ARSENIC, max=300, surplus_cost=300),
    "hard ratio": limited(ARSENIC, max=330, hard=True),
    "window": limited(HEAD, min=0.8, max=1.1, shortage_cost=5e4, surplus_cost=8e4),
    "window while running": limited(HEAD, min=0.9, shortage_cost=2e5, only_while="mill"),
    "window by where": limited(f"where(mill.tonnes > 0, {HEAD}, 0.9)", min=0.9, shortage_cost=2e5),
    "turndown": limited("feed", min=1900, shortage_cost=30, only_while="mill"),
    "ratio of elements": merged(limited("mill.arsenic / mill.cu", max=0.03, surplus_cost=2e6), LINE),
    "guarded ratio": limited(
        "100 * mill.cu / max(mill.tonnes, 300)", min=0.9, max=1, shortage_cost=3e4, surplus_cost=9e4
    ),
    "priced ratio": priced(f"abs({HEAD} - 0.9) + where(mill.tonnes > 0, max(0.7 - {HEAD}, 0), 0)", -4e4),
    "penalty by the tonne": priced(f"mill.tonnes * max({ARSENIC} - 250, 0)", -0.1),
    "price by grade": {"quantities": {"feed": {"price": f"-10 + 8 * ({HEAD} - 1)"}}},
    "payability": {
        "quantities": {"copper": {"value": f"mill.out.cu * interp({ARSENIC}, [200, 300, 500], [1, 0.9, 0.6])"}}
    },
    "cost by grade": priced(f"mill.tonnes * sqrt({HEAD})", -15),
    "rising recovery": recovered(RISING),
    "recovery by another element": recovered(POISONED, **limited("mill.arsenic / mill.cu", max=0.04, hard=True)),
    "recovery by two ratios": recovered(f"{RISING} - {ARSENIC} / 3000"),
    "recovery by period": recovered(f"{RISING} * (0.7 + 0.1 * period)"),
    "recovery and a cap on metal": recovered(RISING, quantities={"copper": {"max": 9, "surplus_cost": 12_000}}),
    "recovery and ageing": recovered(RISING, locations={"pile": {"ageing": {"cu": 0.1, "arsenic": 0.3}}}),
    "two curves in line": {
        "locations": {
            "mill": {"to": ["smelter"], "recovery": {"cu": RISING, "tonnes": 0.1, "arsenic": 0.7}},
            "smelter": {"recovery": {"cu": "1 - 4 * smelter.arsenic / smelter.cu"}},
        },
        "quantities": {"copper": {"value": "smelter.out.cu"}},
    },
    "ageing": {"locations": {"pile": {"ageing": {"cu": 0.15}, "initial": {"tonnes": 2500, "cu": 30}}}},
    "price paths": merged(
        {"constants": {"price": {"paths": [[7000, 9000, 11_000], [7000, 4000, 2500]]}}},
        merged(priced(f"max({PROFIT}, 0)", -0.35), {"locations": {"mill": {"fixed_cost": 12_000}}}),
    ),
    "risk aversion": {"risk_aversion": {"weight": 0.6, "worst_share": 0.5}, "locations": {"mill": {"fixed_cost": 2e4}}},
    "carried losses": merged(TAX, LINE),
    "losses, a curve and a royalty": recovered(RISING, **TAX, **priced("max(price * copper - 6e4, 0)", -0.2)),
    "losses and closures": TAX
    | {
        "mines": {"pit": {"closure_cost": 30_000, "idle_cost": 500}},
        "locations": {"mill": {"fixed_cost": 4000, "closure_cost": [1e4, 5e4, 2e4]}},
    },
    "losses, price paths and risk aversion": TAX
    | {
        "constants": {"price": {"paths": [[2000, 9000, 11_000], [7000, 4000, 900]]}},
        "risk_aversion": {"weight": 0.6, "worst_share": 0.25},
    },
    "an untaxed sale": merged(TAX, {"quantities": {"extra": {"value": "feed", "price": 9, "taxed": False}}}),
    "working capital": merged(WORKING_CAPITAL, {"locations": {"mill": {"fixed_cost": 4000}}}),
    "steps": STEP,
    "hard steps": limited("feed - previous(feed)", min=-1300, max=1300, hard=True),
    "steps and a curve": recovered(RISING, **STEP),
    "a dam": merged(limited("cumulative(feed)", max=2500, surplus_cost=25), TAX),
    "a heap": merged(priced("0.2 * copper + 0.5 * previous(extra, 3)", "price"), TAX),
    "a heap behind a curve": recovered(RISING, **priced("0.2 * copper + 0.5 * previous(extra)", "price")),
    "a charge on a rise": priced("max(mined - previous(previous(mined), 500), 0)", -6),
    "a charge for restarting": priced("(feed > 0) > previous(feed > 0)", -15_000),
    "a past purchase": merged(priced("previous(line.units) + cumulative(line.units)", 2500), LINE),
    "sizes": merged(mill_sizes(2000, 9000), TAX),
    "a second stage": merged(
        LINE,
        {
            "quantities": {"feed": {"max": 500}},
            "capex": {"line": {"adds": {"feed": 300}}, "stage": {"cost": 99, "needs": "line", "adds": {"feed": 1500}}},
        },
    ),
    "a calendar": merged(CALENDAR, merged(TAX, LINE)),
    "a calendar with sites and ageing": CALENDAR
    | {
        "mines": {"pit": {"closure_cost": 30_000, "idle_cost": 500}},
        "locations": {"mill": {"fixed_cost": 9000}, "pile": {"ageing": {"cu": 0.15}}},
    },
    "a calendar with parts of a unit": merged(
        CALENDAR, merged(LINE, {"capex": {"line": {"lead_time": 0.4, "life": 1.3}}})
    ),
    "open sites": {
        "mines": {"pit": {"open": True, "closure_cost": 9000, "idle_cost": 2500}},
        "locations": {"mill": {"open": True, "idle_cost": 1000, "closure_cost": [1e4, 3e4, 2e4]}},
    },
    "an owned unit": merged(
        TAX,
        {"capex": {"line": {"cost": 9000, "life": 2, "max": 1, "adds": {"feed": 900}, "owned": [OWNED]}}},
    ),
    "lifts that cost more": lifted(1, 4, 9),
    "a lift that costs less": lifted(6, 0.5, 3),
    "a full dump": merged(lifted(1, 2), {"locations": {"dump": {"filled": 500}}}),
}


def tiny(folder, changes, seed=0):
    """Three blocks over a fourth."""
    random = np.random.default_rng(seed)
    grades = random.lognormal(-0.2, 0.5, 4) * random.lognormal(0, 0.3, (2, 4))
    columns = [
        *CENTROIDS.T,
        random.uniform(800, 1200, 4).round(),
        *grades.round(2),
        *random.uniform(100, 600, (2, 4)).round(),
    ]
    header = ["x", "y", "z", "tonnes", "cu_1", "cu_2", "as_1", "as_2"]
    (folder / "blocks.csv").write_text(delimited([header, *zip(*columns, strict=True)]), encoding="utf-8")
    return study_from(merged(BASE, changes), "study", folder)


def problem_of(study):
    problem = build_problem(study)
    return problem, empty_plan(problem, [cluster_deposit(problem.spec, each) for each in problem.deposits])


def objectives(problem, inflow, purchases, shares):
    """(n,): of n plans, from (T, routes, A, n, S) and (T, streams, n, S). One that breaks a hard limit has none."""
    value = reference.value_flows(problem, inflow, purchases, shares)
    by_scenario = value.npv - value.penalties.sum(axis=(0, 1))
    for limit, levels in zip(problem.model.limits, value.levels, strict=True):
        excess = limit.sign * (value.quantities[list(problem.spec.quantities).index(limit.quantity)] - levels)
        by_scenario[(limit.hard & (excess > 0)).any(axis=0)] = -np.inf
    return by_scenario


def allowed_purchases(problem):
    most = problem.model.purchases.most
    for units in itertools.product(*(range(each + 1) for each in most.ravel())):
        if tie_fault(problem.model.purchases, purchases := np.array(units, dtype=int).reshape(most.shape)) is None:
            yield purchases


def optima(problem):
    """The best objective of each schedule, over every destination and purchase, and reclaims in halves."""
    deposit, never, routes = problem.deposits[0], problem.periods, len(problem.network.routes)
    lower, upper = needed_pairs(deposit.centroids, 10, 45, 8)
    schedules = np.array(
        [
            each
            for each in itertools.product(range(never + 1), repeat=4)
            if (np.take(each, upper) <= np.take(each, lower)).all()
        ]
    )
    destinations = np.array(list(itertools.product(range(routes), repeat=4)))
    is_sent = np.einsum("nbt,dbr->trndb", np.eye(never + 1)[schedules][..., :never], np.eye(routes)[destinations])
    inflow = np.einsum("trndb,sab->trands", is_sent, deposit.amounts[problem.realization[0]])
    has_stock = any(each.initial for each in problem.spec.locations.values())
    reclaims = list(itertools.product(*[[0, 0.5, 1] if period or has_stock else [0] for period in range(never)]))
    best = np.full(len(schedules), -np.inf)
    for purchases in allowed_purchases(problem):
        by_reclaim = []
        for reclaim in np.array(reclaims):
            shares = np.column_stack([reclaim, 1 - reclaim])[..., None, None, None] + np.zeros(inflow.shape[3:])
            by_reclaim.append(objectives(problem, inflow, purchases, shares))
        by_scenario = np.max(by_reclaim, axis=0)  # the streams know their scenario
        values = by_scenario.mean(axis=-1)
        if risk := problem.spec.risk_aversion:
            values = (1 - risk.weight) * values + risk.weight * by_scenario.min(axis=-1)
        best = np.maximum(best, values.max(axis=1))
    return schedules, best


def with_schedule(problem, period):
    """The problem in which only this schedule is allowed."""
    held = [replace(deposit, timing=Timing(period[blocks], period[blocks])) for _, deposit, blocks in problem.mines()]
    return replace(problem, deposits=held)


def proved(problem, blank, rounds=60, tightens=False):
    """The bound before any branching, and after it and any tightening."""
    model, bounds = envelope(problem, top_down(problem, blank)), []
    with Router(problem, model.model, 1) as router:
        root = Relaxation(problem, model, router, Allowance(40, NO_DEADLINE, np.inf), None)
        root.solve(lambda: None)
        before = root.state.bound
        branching = Branching(problem, model, root, bounds.append)
        branching.search(Allowance(rounds, NO_DEADLINE, np.inf))
        if tightens:
            parts = [Part(each.dates, each.state) for each in branching.parts]
            clusterings = None if problem.spec.has_rule else blank.clusterings
            Tightening(problem, model, router, clusterings).run(parts, rounds, NO_DEADLINE, bounds.append)
    return before, min([before, *bounds])


def random_plans(problem, blank, random, count):
    """Plans that keep the slopes. Many of their periods are idle, and many of their shares are 0 or 1."""
    for _ in range(count):
        plan = random_plan(problem, blank.clusterings, random)
        periods = random.choice(problem.periods + 1, random.integers(1, problem.periods + 2))
        period = np.sort(random.choice(periods, problem.blocks))[np.argsort(np.argsort(top_down(problem, plan).period))]
        shares = normalized(
            problem, (plan.streams.values > 0.5) + (random.random() < 0.5) * plan.streams.values + 1e-300
        )
        yield replace(plan, period=problem.made_minable(period), streams=ShareTable(shares.round(12)))


def random_expression(random, depth):
    """Of about the size of a period's tonnage."""

    def part():
        return random_expression(random, depth - 1)

    number, grade = random.integers(1, 2500) + 0.37, round(random.uniform(0.3, 1.5), 3) + 1e-4
    if depth == 0 or random.random() < 0.15:
        return random.choice(["feed", "mined", "pile.stock.tonnes", "100 * copper", f"{number}", "0.3 * price"])
    forms = [
        lambda: f"({part()} + {part()})",
        lambda: f"({part()} - {random.uniform(0.2, 2):.3f} * {part()})",
        lambda: f"max({part()}, {part()})",
        lambda: f"min({part()}, {number})",
        lambda: f"clip({part()}, {number / 2}, {number})",
        lambda: f"abs({part()} - {number})",
        lambda: f"interp({part()}, [300, 900, 2000], {random.integers(0, 2000, 3).tolist()})",
        lambda: f"where({random.choice(['feed', 'mined', 'feed + mined'])} > 0, {part()}, {part()})",
        lambda: f"where({part()} {random.choice(['<', '>='])} {number + 0.011}, {part()}, {part()})",
        lambda: f"{number} * (feed > 0 {random.choice(['and', 'or', 'and not'])} mined > {random.choice([0, 1500])})",
        lambda: f"line.units * {part()}",
        lambda: f"feed * max({grade} - {HEAD}, 0)",
        lambda: f"100 * mill.cu * interp({HEAD}, [0.3, {grade}, 2], {random.uniform(0.5, 1, 3).round(2).tolist()})",
        lambda: f"{number} * max({HEAD} - {grade}, 0)",
    ]
    return forms[random.integers(len(forms))]()
