"""The default solver: annealing in parallel windows on smoothed penalties. docs/method.md gives the reasons."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from gpuopt.backend.engine import Sweep, Tuning
from gpuopt.backend.layout import NEIGHBOURHOODS
from gpuopt.model.plan import Plan, top_down
from gpuopt.search.relaxed_start import E, Start, relaxed_start
from gpuopt.search.run import Run
from gpuopt.search.scales import Scales
from gpuopt.search.settings import DefaultSettings
from gpuopt.search.swarm import fly_swarm
from gpuopt.search.windows import deal_windows

WINDOW_ODDS = {"block": 0.8, "exchange": 0.1, "bench": 0.03, "cone": 0.02, "policy": 0.05}
USUAL_SIZES = {"block": 2, "exchange": 6, "bench": 24, "cone": 32}
_DIGGING_SIZES = {**USUAL_SIZES, "block": 12}  # an empty pit deepens by whole cones
TRACK = Tuning(steps=12, smallest_step=3e-4, multiplier_rate=0.01, price_rate=0.02)
_POLISH = Tuning(steps=100, smallest_step=1e-7, multiplier_rate=0.1, price_rate=0.02, keep_best=True)
_PURCHASE_ODDS = {"purchase": 0.02, "delay_purchase": 0.01, "advance_purchase": 0.01}
_EXACT_ODDS = {**WINDOW_ODDS, "exchange": 1.0}

# One cooling: its stage from 0 to 1, the temperature in block values, and the softness of the limits.
_STAGES = (0.0, 0.85, 1.0)
_TEMPERATURES = (1.0, 0.006, 0.002)
_SOFTNESS = (10.0, 0.2, 0.01)
_PURCHASES_UNTIL = 0.5  # soft limits let a fleet flicker between two sizes; the schedule then settles on one
_GIVEN_START = 0.45  # the stage at which a given schedule keeps its shape
_MOVES_PER_BLOCK = 5000  # beyond this, another cooling gains more than a slower one
_SEARCH_UNTIL = 0.97  # of the budget


class DefaultSolver:
    def __init__(self, run: Run, scales: Scales, settings: DefaultSettings) -> None:
        self._run, self._scales, self._settings = run, scales, settings
        self._engine, self._problem = run.engine, run.engine.problem
        self._sweep_moves = sweep_moves(self._problem.blocks)
        discount = self._problem.calendar.discount
        self._engine.memory.write("heat", np.append(discount[1:], discount[-1]))

    def solve(self, start: Plan, is_given: bool, threads: int) -> None:
        run, engine = self._run, self._engine
        engine.load(start)
        run.tune_streams()
        start = replace(self.fit_decisions(start if is_given else top_down(self._problem, start)), period=start.period)
        starts = [(Start(start), _GIVEN_START if is_given else 0)]
        engine.load(start)
        self._cool(starts[0][1], E("FIRST", 0.06), E("FIRSTM", 200))
        first = Start(engine.plan(run.leader), engine.multipliers(run.leader))
        self._settle()
        if E("V", 0): print("first", run.best, run.seconds)
        if E("LP", 1) and (relaxed := relaxed_start(run, first, threads)):
            starts.insert(is_given, (relaxed, E("STAGE", 0.45)))
        for begun, stage in cycle(starts):
            if run.done >= _SEARCH_UNTIL:
                break
            engine.load(begun.plan, begun.multipliers)
            self._cool(stage, _SEARCH_UNTIL, E("MPB", _MOVES_PER_BLOCK))
            if E("V", 0): print("cooled", run.tune_streams(), run.seconds)
            self._settle()
            if E("V", 0): print("settled", stage, run.tune_streams(), run.seconds)
            for _ in range(E("REHEAT", 8)):
                if run.done < _SEARCH_UNTIL:
                    self._reheat_best()
                    if E("V", 0): print("reheated", run.best, run.seconds)
        run.return_to_best()
        self._settle()
        fly_swarm(engine, run.leader, self._settings.swarm, per_scenario=True, spread=0.01)
        run.tune_streams()

    def fit_decisions(self, plan: Plan) -> Plan:
        """A policy and purchases for a schedule. Without them the first blocks would go to the wrong places."""
        self._engine.load(plan)
        self._scales.set_softness(_SOFTNESS[0])
        one_window = np.zeros(self._problem.periods + 1, dtype=int)
        for _ in range(10):
            self._engine.tune_streams(TRACK)
            self._engine.anneal(Sweep(2 * plan.policy.size, {"policy": 1}, {}, smooth=True, owner=one_window))
            self._engine.anneal(Sweep(200, _PURCHASE_ODDS, {}, smooth=True))
        return self._engine.plan()

    def _stages(self, first: float, moves: float, until: float = _SEARCH_UNTIL) -> Iterator[float]:
        """From `first` to 1, over these moves or until that share of the budget is done, whichever is sooner."""
        run = self._run
        began, first_move = run.done, run.moves
        while run.done < until and run.moves - first_move < moves:
            part = max((run.done - began) / (until - began), (run.moves - first_move) / moves)
            yield first + (1 - first) * part

    def _temperatures(self, in_block_values: float) -> dict[str, float]:
        return dict.fromkeys(NEIGHBOURHOODS, in_block_values * self._scales.block_money)

    def _cool(self, first_stage: float, until: float, moves_per_block: int) -> None:
        run = self._run
        next_measure = 0.15
        for stage in self._stages(first_stage, moves_per_block * self._problem.blocks, until):
            temperature, softness = cooling_at(stage)
            temperatures = self._temperatures(temperature)
            self._scales.set_softness(softness)
            run.tune_streams(TRACK)
            if stage >= next_measure:
                next_measure = stage + 0.15
                self._scales.measure(run.leader)
            if stage < _PURCHASES_UNTIL and self._problem.spec.capex:
                run.anneal(Sweep(20, _PURCHASE_ODDS, temperatures, smooth=True))
            self._anneal_windows(temperatures, _DIGGING_SIZES if stage < _GIVEN_START else USUAL_SIZES)

    def _reheat_best(self) -> None:
        """A changed purchase pays only once the schedule has followed it, so force one and anneal exactly."""
        run = self._run
        run.return_to_best()
        run.anneal(Sweep(2, _PURCHASE_ODDS, {"purchases": math.inf}))
        for stage in self._stages(0, _MOVES_PER_BLOCK / 4 * self._problem.blocks):
            odds = _EXACT_ODDS if stage < 0.7 else _EXACT_ODDS | _PURCHASE_ODDS
            run.anneal(Sweep(self._sweep_moves, odds, self._temperatures(0.4 * 0.05**stage), usual_sizes=USUAL_SIZES))
            run.tune_streams(TRACK)

    def _anneal_windows(self, temperatures: dict[str, float], sizes: dict[str, int] = USUAL_SIZES) -> None:
        owner = deal_windows(self._problem.periods, self._engine.capacity.windows, self._engine.random)
        self._run.anneal(Sweep(self._sweep_moves, WINDOW_ODDS, temperatures, True, owner, sizes))

    def _meet_hard_limits(self) -> None:
        """Every period backs off together: one block at a time, an excess has nowhere to go among full periods."""
        for margin in np.geomspace(1e-5, 0.05, 80):
            self._scales.set_softness(_SOFTNESS[-1], margin)
            if self._run.tune_streams(TRACK).feasible:
                return
            self._anneal_windows(self._temperatures(_TEMPERATURES[-1]))

    def _settle(self) -> None:
        """Descend on the exact objective."""
        run = self._run
        self._meet_hard_limits()
        for turn in range(20):
            score = run.tune_streams(_POLISH)
            if turn >= 2 and score.feasible:
                return
            if not score.feasible:
                self._scales.raise_hard_cost(2)
            run.anneal(Sweep(self._sweep_moves, _EXACT_ODDS | _PURCHASE_ODDS, {}, usual_sizes=USUAL_SIZES))
        run.tune_streams(_POLISH)


def cooling_at(stage: float) -> tuple[float, float]:
    """The temperature and the softness."""
    temperature, softness = (math.exp(np.interp(stage, _STAGES, np.log(v))) for v in (_TEMPERATURES, _SOFTNESS))
    return temperature, softness


def sweep_moves(blocks: int) -> int:
    """Enough to pay for listing the boundary, and few enough that the stock prices stay true."""
    return max(blocks // 4, 1000)
