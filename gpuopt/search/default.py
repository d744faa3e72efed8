"""The default solver."""

import os
from dataclasses import replace

import numpy as np

from gpuopt.backend.engine import Sweep
from gpuopt.model.plan import Plan
from gpuopt.search.run import Run
from gpuopt.search.scales import Scales, top_down
from gpuopt.search.settings import DefaultSettings
from gpuopt.search.swarm import fly_swarm
from gpuopt.search.windows import deal_windows


def P(name, value):
    return float(os.environ.get(name, value))


_BLOCK_ODDS = {"block": 0.9, "bench": P("BENCH", 0.03), "cone": P("CONE", 0.02), "policy": 0.05}
_PURCHASE_ODDS = {"purchase": 0.7, "delay_purchase": 0.3}
_ALL_ODDS = {**_BLOCK_ODDS, "purchase": 0.02, "delay_purchase": 0.005}
_HOT, _COLD = P("HOT", 1), P("COLD", 0.003)  # in block values
_SOFT, _STIFF = P("SOFT", 1), P("STIFF", 0.05)
_MOVES_PER_BLOCK = P("MPB", 5000)  # in one cooling; beyond it, a restart gains more than a slower one
_COOLED = 0.95


def solve_by_default(run: Run, start: Plan, scales: Scales, settings: DefaultSettings, is_given: bool) -> None:
    engine, problem = run.engine, run.engine.problem
    engine.memory.write("heat", np.append(scales.discount, scales.discount[-1]))
    engine.load(start)
    run.tune_streams()
    first = _first_plan(run, start, scales, is_given)
    while run.done < _COOLED:
        engine.load(first)
        _cool(run, scales, 0.6 if is_given else 0)
        _settle(run, scales)
    run.return_to_best()
    _settle(run, scales)
    fly_swarm(engine, run.leader, settings.swarm, per_scenario=True, spread=0.01)
    run.tune_streams()


def _first_plan(run: Run, start: Plan, scales: Scales, is_given: bool) -> Plan:
    engine, problem = run.engine, run.engine.problem
    engine.load(start if is_given else top_down(problem, start))
    scales.set_softness(_SOFT)
    for _ in range(10):
        engine.tune_streams(10)
        run.anneal(
            Sweep(
                engine.memory.sizes["clusters"] * problem.periods * 2,
                {"policy": 1},
                {},
                smooth=True,
                owner=np.zeros(problem.periods + 1, int),
            )
        )
        run.anneal(Sweep(200, _PURCHASE_ODDS, {}, smooth=True))
    return replace(engine.plan(), period=start.period)


def _cool(run: Run, scales: Scales, first_stage: float) -> None:
    engine, problem = run.engine, run.engine.problem
    began, first_move = run.done, run.moves
    moves = max(int(problem.blocks * P("SWEEP", 0.25)), 1000)
    count = 0
    while True:
        stage = max(
            (run.done - began) / (_COOLED - began), (run.moves - first_move) / (_MOVES_PER_BLOCK * problem.blocks)
        )
        if stage >= 1:
            return
        stage = first_stage + (1 - first_stage) * stage
        temperature = scales.block_money * _HOT * (_COLD / _HOT) ** stage
        temperatures = {"schedule": temperature, "policy": temperature, "purchases": temperature}
        scales.set_softness(_SOFT * (_STIFF / _SOFT) ** stage)
        score = run.tune_streams(int(P("STEPS", 8)), multiplier_rate=P("RATE", 0.01))
        run.anneal(Sweep(20, _PURCHASE_ODDS, temperatures, smooth=True))
        engine.tune_streams()
        owner = deal_windows(problem.periods, engine.capacity.windows, engine.random)
        run.anneal(Sweep(moves, _BLOCK_ODDS, temperatures, smooth=True, owner=owner, usual_size=int(P("SIZE", 4))))
        if P("V", 0) and stage >= count:
            count += 0.1
            t = engine.tally()
            print(
                f"{stage:.2f} {score} {run.moves} mined {(engine.plan().period < problem.periods).sum()} valued {t.valued.sum()} acc {t.accepted.sum()}",
                engine.plan().purchases.sum(axis=1),
            )


def _settle(run: Run, scales: Scales) -> None:
    engine, problem = run.engine, run.engine.problem
    for _ in range(int(P("SETTLE", 10))):
        score = run.tune_streams(100, multiplier_rate=0.1, keep_best=True)
        if P("V", 0):
            print("settle", score, run.seconds)
        run.anneal(Sweep(max(problem.blocks // 4, 1000), _ALL_ODDS, {}, usual_size=4))
    run.tune_streams(100, multiplier_rate=0.1, keep_best=True)
