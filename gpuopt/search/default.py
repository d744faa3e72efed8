"""The default solver: from the relaxation, annealing in parallel windows on smoothed penalties. docs/method.md gives
the reasons."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, takewhile
from typing import Literal

import numpy as np

from gpuopt.backend.engine import Score, Sweep, Tuning
from gpuopt.backend.layout import NEIGHBOURHOODS
from gpuopt.model.plan import Plan, top_down
from gpuopt.search.checkpoint import plan_from, plan_state
from gpuopt.search.relaxed_start import Start, relaxed_start
from gpuopt.search.run import Run
from gpuopt.search.scales import Scales
from gpuopt.search.settings import DefaultSettings
from gpuopt.search.streams import HASTY_STEPS, THOROUGH_STEPS, finish_streams
from gpuopt.search.swarm import fly_swarm
from gpuopt.search.windows import deal_windows

Given = Literal["schedule", "plan"] | None  # how much of the start is the user's

WINDOW_ODDS = {"block": 0.8, "exchange": 0.05, "bench": 0.03, "cone": 0.01, "policy": 0.05}
USUAL_SIZES = {"block": 2, "exchange": 6, "bench": 24, "cone": 32}
_DIGGING_SIZE, _SHAPING_SIZE = 12, 24  # blocks; a pit deepens and changes shape by whole cones
TRACK = Tuning(steps=12, smallest_step=3e-4, multiplier_rate=0.01, price_rate=0.02)
_POLISH = Tuning(steps=100, smallest_step=1e-7, multiplier_rate=0.1, price_rate=0.02, keep_best=True)
_PURCHASE_ODDS = {"purchase": 0.02, "delay_purchase": 0.01, "advance_purchase": 0.01}
_EXACT_ODDS = {**WINDOW_ODDS, "exchange": 2.0}

# One cooling: its stage from 0, the temperature in block values, and the softness of the limits. It ends at 1, but
# with hard limits it goes on, to pack each period as full as whole blocks allow.
_STAGES = (0.0, 0.35, 0.85, 1.0, 1.2)
_TEMPERATURES = (1.0, 0.12, 0.008, 0.002, 0.001)
_SOFTNESS = (10.0, 8.0, 0.5, 0.01, 1e-4)
_PURCHASES_UNTIL = 0.5  # soft limits let a fleet flicker between two sizes; the schedule then settles on one
_SHAPING_UNTIL = 0.8
_POLICY_WHILE = 0.2  # a softness; below it, stock prices and whole clusters drive each other to and fro
_WARM, _GIVEN, _COOL = 0.35, 0.45, 0.7  # stages to start at
_REHEATS = (0.04, 0.3)  # the range of their first temperatures
_FORCED_PURCHASES, _DRAWS_FOR_A_NEW_PURCHASE = 8, 30
_MOVES_PER_BLOCK = 2000  # of the pit; beyond this, another cooling gains more than a slower one
_SEARCH_UNTIL = 0.97  # of the budget


class DefaultSolver:
    def __init__(self, run: Run, scales: Scales, settings: DefaultSettings) -> None:
        self._run, self._scales, self._settings = run, scales, settings
        self._engine, self._problem = run.engine, run.engine.problem
        self._sweep_moves = sweep_moves(self._problem.blocks)
        self._tried_purchases: set[bytes] = set()
        self._last_stage = _STAGES[-1] if any(limit.hard for limit in self._problem.calendar.limits) else 1
        discount = self._problem.calendar.discount
        self._engine.memory.write("heat", np.append(discount[1:], discount[-1]))

    def solve(self, start: Plan, given: Given, threads: int) -> None:
        """A resumed run has its starts among its notes, and the engine on the plan that it was cooling."""
        run, engine = self._run, self._engine
        starts = self._starts(start, given, threads)
        relaxed = run.notes["relaxed"]
        pit = (relaxed["period"] < self._problem.periods).sum() if relaxed else self._problem.blocks
        moves = _MOVES_PER_BLOCK * max(int(pit), self._problem.blocks // 20, 1)
        for number in count(run.notes.get("coolings", 0)):
            if unfinished := run.notes.get("cooling"):
                self._scales.resume(unfinished["scales"])
                self.cool(unfinished["stage"], unfinished["moves"])
            elif number and run.done >= _SEARCH_UNTIL:
                break
            else:
                begun, stage = starts[number % len(starts)]
                engine.load(begun.plan, begun.multipliers)
                self.cool(stage, moves * (1 - stage))
            run.notes |= {"coolings": number + 1, "cooling": None}
            if number >= 2 and self._problem.spec.capex:
                self._reheat_best(moves)
        run.return_to_best()
        self._settle()
        run.return_to_best()
        steps = min(max(run.moves // 2000, 4), HASTY_STEPS if run.is_stopped else THOROUGH_STEPS)
        finish_streams(engine, self._scales, steps, run.must_stop)
        run.tune_streams()
        fly_swarm(engine, run.leader, self._settings.swarm, per_scenario=True, spread=0.01)
        run.tune_streams()

    def _starts(self, start: Plan, given: Given, threads: int) -> list[tuple[Start, float]]:
        """Each with the stage at which its cooling begins."""
        run, engine, notes = self._run, self._engine, self._run.notes
        if "own" not in notes:
            engine.load(start)
            run.tune_streams()
            fitted = (
                start if given == "plan" else self.fit_decisions(start if given else top_down(self._problem, start))
            )
            notes |= {"fitted": plan_state(fitted), "own": start.period, "is_given": bool(given)}
        fitted = plan_from(notes["fitted"], engine.clusterings)
        budget = [run.time_limit, run.iterations or math.inf]
        if "relaxed" in notes and notes["relaxation"] and np.greater(budget, notes["relaxed_within"]).any():
            del notes["relaxed"], notes["relaxation_began"]  # it was cut short, and there is now more time
            notes["coolings"] = 0
        if "relaxed" not in notes:
            notes.setdefault("relaxation", None)
            found = relaxed_start(run, fitted, threads) if self._settings.relaxation else None
            notes |= {"relaxed": found and found.state(), "relaxed_within": budget}
        relaxed = notes["relaxed"] and Start.of(notes["relaxed"], engine.clusterings)
        starts = [(relaxed, _WARM), (relaxed, _COOL), (relaxed, _WARM)] if relaxed else []
        own = Start(replace(fitted, period=notes["own"]))
        return [(own, _GIVEN), *starts] if notes["is_given"] else [*starts, (own, 0)]

    def fit_decisions(self, plan: Plan) -> Plan:
        """A policy and purchases for a schedule. Without them the first blocks would go to the wrong places."""
        self._engine.load(plan)
        self._scales.set_softness(_SOFTNESS[0])
        one_window = np.zeros(self._problem.periods + 1, dtype=int)
        choices = plan.policy.size + plan.block_policy[0].size
        for _ in range(10):
            self._engine.tune_streams(TRACK)
            self._engine.anneal(Sweep(2 * choices, {"policy": 1}, {}, smooth=True, owner=one_window))
            self._engine.anneal(Sweep(200, _PURCHASE_ODDS, {}, smooth=True))
        return self._engine.plan()

    def _stages(self, first: float, last: float, moves: float) -> Iterator[float]:
        """Over these moves or the rest of the budget, whichever is less."""
        run = self._run
        began, first_move = run.done, run.moves
        while run.done < _SEARCH_UNTIL and run.moves - first_move < moves:
            part = max((run.done - began) / (_SEARCH_UNTIL - began), (run.moves - first_move) / moves)
            yield first + (last - first) * part

    def _turns(self, most: int) -> Iterator[int]:
        return takewhile(lambda _: self._run.done < _SEARCH_UNTIL, range(most))

    def _temperatures(self, in_block_values: float) -> dict[str, float]:
        return dict.fromkeys(NEIGHBOURHOODS, in_block_values * self._scales.block_money)

    def cool(self, first_stage: float, moves: float) -> None:
        run = self._run
        next_measure, last_move = 0.15, run.moves + moves

        def note(stage: float) -> None:
            run.notes["cooling"] = {"stage": stage, "moves": last_move - run.moves, "scales": self._scales.state()}

        note(first_stage)
        for stage in self._stages(first_stage, self._last_stage, moves):
            note(stage)
            temperature, softness = cooling_at(stage)
            temperatures = self._temperatures(temperature)
            is_packing = stage > 1
            self._scales.set_softness(softness, margin=softness * is_packing)
            run.tune_streams(TRACK._replace(multiplier_rate=0) if is_packing else TRACK)
            if next_measure <= stage < 1:
                next_measure = stage + 0.15
                self._scales.measure(run.leader)
            if stage < _PURCHASES_UNTIL and self._problem.spec.capex:
                run.anneal(Sweep(20, _PURCHASE_ODDS, temperatures, smooth=True))
            sizes = USUAL_SIZES | {"block": self._block_move_size(stage)}
            odds = _EXACT_ODDS if is_packing else WINDOW_ODDS
            if softness < _POLICY_WHILE and self._engine.memory.flow.stocks:
                odds = odds | {"policy": 0}
            self._anneal_windows(temperatures, odds, sizes)
        self._settle()

    def _block_move_size(self, stage: float) -> int:
        """With many scenarios, valuing a block costs more than finding it, and large moves pay less."""
        shaping = int(_SHAPING_SIZE / math.sqrt(self._problem.scenarios)) if stage < _SHAPING_UNTIL else 0
        return max(shaping, _DIGGING_SIZE if stage < _WARM else USUAL_SIZES["block"])

    def _reheat_best(self, moves: int) -> None:
        """A changed purchase pays only once the schedule has followed it. So several are forced in turn, and the most
        promising gets more time."""
        run, engine, rivals = self._run, self._engine, []
        for _ in self._turns(_FORCED_PURCHASES):
            run.return_to_best()
            self._force_purchase()
            score, found = self._reheat(moves)
            if (found.plan.purchases != engine.memory.read("purchases", engine.best_slot)).any():
                rivals.append((score, found))
        for _ in self._turns(_FORCED_PURCHASES * bool(rivals)):
            _, rival = max(rivals, key=lambda each: each[0])
            engine.load(rival.plan, rival.multipliers)
            rivals.append(self._reheat(moves))
        run.return_to_best()
        self._reheat(moves)

    def _reheat(self, moves: int) -> tuple[Score, Start]:
        """On the exact objective. How much of a plan must melt differs by study, so the temperature is drawn."""
        run, engine = self._run, self._engine
        hottest, odds = math.exp(engine.random.uniform(*np.log(_REHEATS))), _EXACT_ODDS | {"policy": 0.5}
        score = run.tune_streams()
        for stage in self._stages(0, 1, min(moves / 4, 100_000)):
            temperatures = self._temperatures(hottest * (_TEMPERATURES[2] / hottest) ** stage)
            run.anneal(Sweep(self._sweep_moves, odds, temperatures, usual_sizes=USUAL_SIZES))
            score = run.tune_streams(TRACK)
        return score, Start(engine.plan(run.leader), engine.multipliers(run.leader))

    def _force_purchase(self) -> None:
        """On the best plan, a change that has not been tried, until there seem to be none left."""
        run, engine = self._run, self._engine
        self._tried_purchases.add(engine.memory.read("purchases", 0).tobytes())
        for _ in range(_DRAWS_FOR_A_NEW_PURCHASE):
            engine.restore(engine.best_slot)
            run.anneal(Sweep(1, _PURCHASE_ODDS, {"purchases": math.inf}))
            if (drawn := engine.memory.read("purchases", 0).tobytes()) not in self._tried_purchases:
                return self._tried_purchases.add(drawn)
        self._tried_purchases.clear()

    def _anneal_windows(self, temperatures: dict[str, float], odds: dict[str, float], sizes: dict[str, int]) -> None:
        owner = deal_windows(self._problem.periods, self._engine.capacity.windows, self._engine.random)
        self._run.anneal(Sweep(self._sweep_moves, odds, temperatures, True, owner, sizes))

    def _back_off(self) -> bool:
        """From hard limits, in every period together: one block at a time, an excess has nowhere to go among full
        periods. False if some are still broken."""
        for margin in np.geomspace(_SOFTNESS[-1], 0.05, 40):
            self._scales.set_softness(margin, margin)
            if self._run.tune_streams(TRACK).feasible:
                return True
            self._anneal_windows(self._temperatures(_TEMPERATURES[-1]), _EXACT_ODDS, USUAL_SIZES)
        return False

    def _seek_feasibility(self) -> None:
        """Between a lower and an upper limit there is no backing off, and the purchases may have to change. So a breach
        starts cheap, which lets the plan move, and grows dear."""
        odds = _EXACT_ODDS | {kind: 10 * share for kind, share in _PURCHASE_ODDS.items()}
        for factor in np.geomspace(1e-3, 1e4, 40):
            self._scales.set_hard_cost(factor)
            self._run.anneal(
                Sweep(self._sweep_moves, odds, self._temperatures(0.5 / (1 + factor)), usual_sizes=USUAL_SIZES)
            )
            if self._engine.tune_streams(_POLISH)[self._run.leader].feasible:
                break
        self._scales.set_hard_cost(1)

    def _settle(self) -> None:
        """Descend on the exact objective."""
        is_feasible = self._back_off()
        self._scales.set_softness(cooling_at(1)[1])
        if not is_feasible:
            self._seek_feasibility()
        for _ in range(2):
            self._run.tune_streams(_POLISH)
            self._run.anneal(Sweep(self._sweep_moves, _EXACT_ODDS | _PURCHASE_ODDS, {}, usual_sizes=USUAL_SIZES))
        self._run.tune_streams(_POLISH)


def cooling_at(stage: float) -> tuple[float, float]:
    """The temperature and the softness."""
    temperature, softness = (math.exp(np.interp(stage, _STAGES, np.log(v))) for v in (_TEMPERATURES, _SOFTNESS))
    return temperature, softness


def sweep_moves(blocks: int) -> int:
    """Enough to pay for listing the boundary, and few enough that the stock prices stay true."""
    return max(blocks // 4, 1000)
