"""In a mine with no width, a bench of a few blocks has no shape to keep, so its blocks may be dug in any order."""

import numpy as np

from gpuopt.backend.codegen.moves import MoveKind, at_temperature
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.blocks.timing import Timing
from gpuopt.plans.plan import Plan
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.benches import benches_of
from gpuopt.search.pushbacks.scheduler import Scheduler
from gpuopt.support.arrays import Bools, Ints

_SMALL = 50  # blocks, in the mine's largest bench
_ROUNDS = 80
# At the first round and at the last. A full period can take a block only by passing its limit for a while.
_TEMPERATURES = 0.3, 0.01  # in multiples of the cash flow per block
_BREACH_COSTS = 0.003, 0.1  # in multiples of the usual
_MOVES_PER_BLOCK, _MOST_MOVES = 200, 10_000  # in a round
_ODDS = {MoveKind.CONE: 1, MoveKind.EXCHANGE: 0.5, MoveKind.POLICY: 0.1}
_SIZES = {MoveKind.CONE: 2, MoveKind.EXCHANGE: 4}


def reorder_small_benches(scheduler: Scheduler, is_loose: Bools) -> None:
    """Reheat the run's best plan within its budget, with moves of fronts and of these blocks in turn."""
    run, engine, odds = scheduler.run, scheduler.run.engine, scheduler.parameters.stiff_odds
    run.return_to_best()
    moves, began = min(_MOVES_PER_BLOCK * int(is_loose.sum()), _MOST_MOVES), run.done
    for number in range(_ROUNDS):
        if run.done == 1:
            break
        stage = max(number / _ROUNDS, (run.done - began) / (1 - began))
        heat, breach_cost = (first ** (1 - stage) * last**stage for first, last in (_TEMPERATURES, _BREACH_COSTS))
        temperature = scheduler.in_money(heat)
        run.scales.set_breach_cost(breach_cost)
        scheduler.shuffle(is_loose)
        scheduler.anneal_exactly(temperature, odds | scheduler.parameters.purchase_odds)
        engine.slots.restore(run.leader)
        engine.mover.confine(_spans(run.problem, engine.slots.plan(), is_loose, scheduler.held_timing, engine.random))
        engine.mover.anneal(MoveBatch(moves, _ODDS, at_temperature(temperature), usual_sizes=_SIZES, sinking_rate=0))
        engine.mover.confine(scheduler.held_timing)
        scheduler.follow_with_streams()
    run.scales.set_breach_cost(1)
    run.return_to_best()


def in_small_benches(problem: Problem, plan: Plan) -> Bools:
    """Whether each block may be dug in any order within its bench."""
    is_loose = np.zeros(problem.blocks, dtype=bool)
    for _, deposit, blocks in problem.mines_with_pushbacks():
        bench = benches_of(deposit, plan.design[blocks]).of_block
        is_loose[blocks] = (bench >= 0) & (
            not deposit.constraints.width and np.bincount(bench + 1)[1:].max(initial=0) <= _SMALL
        )
    return is_loose


def _spans(problem: Problem, plan: Plan, is_loose: Bools, held: Timing, random: np.random.Generator) -> Timing:
    """A timing within which loose blocks can move without breaking a constraint. With leads or a least rate, only
    fronts move."""
    earliest, latest = held.earliest.copy(), held.latest.copy()
    for _, deposit, blocks in problem.mines_with_pushbacks():
        if not is_loose[blocks].any() or deposit.constraints.has_leads or deposit.constraints.min_rate:
            continue
        benches, own = benches_of(deposit, plan.design[blocks]), np.flatnonzero(is_loose[blocks])
        is_open = np.zeros((len(benches.level), problem.periods + 1), dtype=bool)
        is_open[benches.of_block[own], plan.period[blocks][own]] = True
        _open_more(is_open, benches.pushback, deposit, random)
        # A block may move within the run of open periods that it is in.
        dates = np.arange(problem.periods + 1)
        first = np.maximum.accumulate(np.where(is_open, 0, dates + 1), axis=1)
        last = np.minimum.accumulate(np.where(is_open, dates[-1], dates - 1)[:, ::-1], axis=1)[:, ::-1]
        at = benches.of_block[own], plan.period[blocks][own]
        earliest[blocks][own] = np.maximum(first[at], deposit.timing.earliest[own])
        latest[blocks][own] = np.minimum(last[at], deposit.timing.latest[own])
    return Timing(earliest, latest)


def _open_more(is_open: Bools, pushback: Ints, deposit: Deposit, random: np.random.Generator) -> None:
    """In `is_open`, (B, T + 1), let benches be worked in further periods, at random, while the constraints would hold
    even if all were."""
    never, worked = is_open.shape[1] - 1, np.zeros((pushback.max() + 1, is_open.shape[1]), dtype=int)
    np.add.at(worked, pushback, is_open)
    is_beside = np.pad(is_open[:, 1:], ((0, 0), (0, 1))) | np.pad(is_open[:, :-1], ((0, 0), (1, 0)))
    for bench, period in random.permutation(np.argwhere(is_beside & ~is_open)):
        own, benches = pushback[bench], np.flatnonzero(pushback == pushback[bench])
        if is_open[benches[0] : bench, period + 1 :].any() or is_open[bench + 1 : benches[-1] + 1, :period].any():
            continue
        has_room = worked[own, period] or np.count_nonzero(worked[:, period]) < (
            deposit.constraints.active or len(worked)
        )
        if period == never or (worked[own, period] < deposit.most_benches[period] and has_room):
            is_open[bench, period] = True
            worked[own, period] += 1
