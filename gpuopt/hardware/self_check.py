"""A short run of every kernel on a small synthetic study, against the NumPy reference."""

import hashlib
import logging
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpuopt.backend.codegen.moves import BLOCK_MOVES, FRONT_MOVES, MoveKind, at_temperature
from gpuopt.backend.devices.cuda import Cuda
from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.engine import Engine
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.backend.engine.scorer import Tuning
from gpuopt.loading.study import study_from
from gpuopt.plans import reference
from gpuopt.plans.feasibility import slope_fault
from gpuopt.plans.plan import Plan, random_plan, top_down
from gpuopt.plans.rule_reference import ReferenceOperator
from gpuopt.plans.streams import ShareTable
from gpuopt.problem.clusters import cluster_deposit
from gpuopt.problem.problem import Problem, build_problem
from gpuopt.pushbacks.digging_order import one_pushback
from gpuopt.search.recourse.choice import engine_for, program_for
from gpuopt.search.recourse.operating_rule.kernels import rule_controller
from gpuopt.support.cache import cached
from gpuopt.support.errors import GpuoptError
from gpuopt.support.machine import usable_cores

_SCENARIOS = 33  # one more than a warp
_TOLERANCES = {"float32": 1e-3, "float64": 1e-9}
_MINE = {"blocks": "blocks.parquet", "block_size": [1, 1, 1], "realizations": _SCENARIOS, "slope": {"angle": 45}}
_STUDY = {
    "periods": 5,
    "discount_rate": 0.1,
    "mines": {"pit": {**_MINE, "fields": {"grade": "grade_{s}"}, "pushbacks": {"count": 1}}},
    "attributes": {"tonnes": 1, "metal": "grade"},
    "materials": {"waste": {"where": "grade < 0.3", "to": ["dump"]}, "ore": {"to": ["mill", "pile", "dump"]}},
    "locations": {"mill": {"recovery": {"metal": 0.9}}, "pile": {"stockpile": True, "to": ["mill"]}, "dump": {}},
    "quantities": {
        "sold": {"value": "mill.out.metal", "price": 10},
        "feed": {"value": "mill.tonnes", "price": -2, "max": 4, "surplus_cost": 6},
    },
    "capex": {"line": {"cost": 5, "life": 2, "max": 3, "adds": {"feed": 2}}},
}


def check_on_first_use(gpu: Cuda) -> None:
    """Refuse a GPU that fails the check. A pass is remembered until the GPU's model, its driver, CuPy or the kernels
    change."""
    fitted, ruled = _small_problem(_STUDY), _small_problem(_STUDY | {"operation": "rule"})
    source = "".join(program_for(each).source(gpu.target("float32", _SCENARIOS)) for each in (fitted, ruled))

    def check(record: Path) -> None:
        logging.getLogger(__name__).info("Checking %s against the reference (first use only)", gpu.description)
        checks = [*((_first_fault, fitted, precision) for precision in _TOLERANCES), (_rule_fault, ruled, "float64")]
        sources = [program_for(each).source(gpu.target(precision, _SCENARIOS)) for _, each, precision in checks]
        with ThreadPoolExecutor(usable_cores()) as pool:  # compiling takes nearly all the time, and CuPy keeps them
            list(pool.map(gpu.kernels, sources))
        for find_fault, problem, precision in checks:
            if fault := find_fault(problem, gpu, precision):
                raise GpuoptError(
                    f"{gpu.description} failed the self-check: in {precision}, {fault}. "
                    "Update the driver and CuPy, or use backend=cpu."
                )
        record.write_text(gpu.identity, encoding="utf-8")

    cached(f"devices/{hashlib.sha256((gpu.identity + source).encode()).hexdigest()[:24]}.txt", check)


def _small_problem(study: dict[str, Any]) -> Problem:
    columns = dict(zip("xyz", np.indices((5, 4, 3)).reshape(3, -1), strict=True))
    grades = np.random.default_rng(0).random((_SCENARIOS, 60))
    columns |= {f"grade_{s}": grade for s, grade in enumerate(grades, 1)}
    with tempfile.TemporaryDirectory() as folder:
        pq.write_table(pa.table(columns), Path(folder, "blocks.parquet"))
        return build_problem(study_from(study, "self-check", Path(folder)))


def _probe_fault(engine: Engine, empty: Plan) -> str | None:
    """While nothing is mined and stock has no price, a block's marginal value is the cash of its period."""
    engine.scorer.score()
    (found,) = engine.mover.marginal_values(0, np.array([0]), np.array([1]))
    alone = replace(empty, period=np.where(np.arange(len(empty.period)) == 0, 1, empty.period))
    return _mismatch("a marginal value", found, reference.value_plan(engine.problem, alone).cash[1].mean(), "float32")


def _mismatch(what: str, value: float, expected: float, precision: str) -> str | None:
    is_close = abs(value - expected) <= _TOLERANCES[precision] * max(abs(expected), 100)
    return None if is_close else f"{what} came to {value:.10g} and not {expected:.10g}"


def _rule_fault(problem: Problem, device: Device, precision: str) -> str | None:
    """The rule, with prices that it has learned in one step."""
    clusterings = [cluster_deposit(problem.spec, deposit) for deposit in problem.deposits]
    engine = engine_for(problem, clusterings, device, precision, Capacity())
    engine.slots.load(plan := top_down(problem, random_plan(problem, clusterings, engine.random)))
    (rule,) = rule_controller(engine).foretold(engine.weights.by_chain, multiplier_rate=0)
    if not (rule.coefficients > 0).any():
        return "stock was found to be worthless"
    rule_controller(engine).adopt(0, rule)
    diversions, shares, _ = ReferenceOperator(problem).decide(
        rule, reference.cluster_totals(problem, plan), plan.purchases
    )
    expected = reference.value_plan(problem, replace(plan, diversions=diversions, streams=ShareTable(shares)))
    return _mismatch("the operating rule", engine.scorer.score()[0].objective, expected.objective, "float32")


def _first_fault(problem: Problem, device: Device, precision: str) -> str | None:
    clusterings = [cluster_deposit(problem.spec, deposit) for deposit in problem.deposits]
    # To copy one chain to two others, CuPy compiles a kernel of its own.
    engine = engine_for(problem, clusterings, device, precision, Capacity(3, 2, 3, problem.blocks, tiles=2))
    start = random_plan(problem, clusterings, engine.random)
    engine.slots.load(start)
    if fault := _probe_fault(engine, start):
        return fault
    engine.mover.set_order(order := one_pushback(problem.periods, problem.deposits[0].bench, 1), order.least)
    engine.mover.anneal(MoveBatch(100, dict.fromkeys(FRONT_MOVES, 1.0), at_temperature(np.inf)))
    engine.slots.restore(0)  # from here on blocks move by themselves
    odds, warm = dict.fromkeys(MoveKind, 1.0), at_temperature(5.0)
    engine.mover.anneal(MoveBatch(400, odds, warm))
    gain = engine.mover.gains()[0]
    found = {"the moves' gains": (reference.value_plan(problem, start).objective + gain, engine.slots.plan(0))}
    engine.scorer.tune_streams(Tuning(3, 1e-3, 0.1, 0.5))
    engine.mover.anneal(in_windows := MoveBatch(400, odds, warm, smooth=True, owner=np.array([0, 0, 0, 1, 1, 1])))
    engine.mover.anneal(
        replace(in_windows, odds=dict.fromkeys(BLOCK_MOVES, 1.0)), engine.mover.tiling(np.ones(problem.blocks, int))
    )
    found["the score after annealing"] = engine.scorer.score()[1].objective, engine.slots.plan(1)
    engine.swarm.scatter(0, spread=1)
    engine.swarm.move(0, inertia=0, own_pull=0, global_pull=1, per_scenario=True)
    engine.swarm.evaluate(0)
    engine.swarm.keep_bests(0, per_scenario=True)
    plan = engine.slots.plan(0)
    best = engine.swarm.fitness().max(axis=0).mean() - problem.model.purchases.spending(plan.purchases)
    found["the swarm's best"] = best, plan
    found["the report"] = engine.scorer.valuation(0).objective, plan
    for what, (value, plan) in found.items():
        if slope_fault(problem, plan) or (plan.period == start.period).all():
            return "the moves broke a slope or mined nothing"
        if fault := _mismatch(what, value, reference.value_plan(problem, plan).objective, precision):
            return fault
    return None
