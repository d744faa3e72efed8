"""The constraints that a schedule must keep within its pushbacks, and how wide it is."""

import math
from collections.abc import Iterator
from itertools import chain, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from gpuopt.blocks.phases import OUTSIDE
from gpuopt.blocks.squares import in_own_square
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.design_constraints import design_fault
from gpuopt.pushbacks.ramps.rules import ramp_fault
from gpuopt.support.arrays import Floats, Ints

WIDE_AIMS = {"wide_by_pushback": 0.97, "wide_by_period": 0.95}
_FEWEST_SQUARES = 2  # in a period that is not short
_ROUNDING = 1e-9  # of a least rate


class _Bench(NamedTuple):
    """One bench of one pushback."""

    level: int
    periods: Ints  # in which it is mined, rising; the last is T if some of it is left


def schedule_fault(problem: Problem, design: PushbackDesign, period: Ints) -> str | None:
    """The first constraint of pushbacks that the design or its schedule breaks, in words."""
    for _, deposit, blocks in problem.mines_with_pushbacks():
        faults = chain(
            _schedule_faults(deposit, design[blocks], period[blocks], problem.periods),
            _rate_faults(deposit, design[blocks], period[blocks], problem.tonnage[blocks]),
        )
        if fault := design_fault(deposit, design[blocks]) or next(faults, None):
            return fault
        if deposit.has_ramps and (fault := ramp_fault(deposit, design[blocks], period[blocks] < problem.periods)):
            return fault
    return None


def wide_shares(problem: Problem, design: PushbackDesign, schedule: Ints) -> dict[str, dict[str, Any]]:
    """For each mine with pushbacks: how many it mines, and the shares of its mined blocks that lie in a square of their
    own pushback, and of their own period. The shares are None with no width."""
    figures = {}
    for _, deposit, blocks in problem.mines_with_pushbacks():
        own, period = design[blocks], schedule[blocks]
        is_mined = period < problem.periods
        figures[deposit.name] = {"count": len(np.unique(own.pushback[is_mined]))} | {
            f"wide_by_{name}": float(in_own_square(deposit.grid, label, deposit.square)[is_mined].mean())
            if deposit.constraints.width and is_mined.any()
            else None
            for name, label in (("pushback", own.ranked()[1]), ("period", period))
        }
    return figures


def has_short_periods(deposit: Deposit, period: Ints) -> bool:
    """Whether this schedule of the mine often digs too little in a period for that to be wide."""
    counts = np.bincount(period, minlength=len(deposit.most_benches) + 1)[:-1]
    area = math.prod(deposit.square)
    return bool(area > 1 and counts.any() and np.quantile(counts[counts > 0], 0.25) < _FEWEST_SQUARES * area)


def missed_aims(problem: Problem, design: PushbackDesign, period: Ints) -> Iterator[tuple[Deposit, str, float]]:
    """Each mine and key of `wide_shares` that is below its aim, with the share."""
    shares = wide_shares(problem, design, period)
    for (_, deposit, _), (key, aim) in product(problem.mines_with_pushbacks(), WIDE_AIMS.items()):
        if (share := shares[deposit.name][key]) is not None and share < aim:
            yield deposit, key, share


def _schedule_faults(deposit: Deposit, design: PushbackDesign, period: Ints, never: int) -> Iterator[str]:
    constraints, pushback = deposit.constraints, design.pushback
    if (stray := (period < never) & (pushback == OUTSIDE)).any():
        yield f"{deposit.describe(int(stray.argmax()))} is mined and is in no pushback. Give it one, or leave it."
    benches = {int(number): _benches(deposit, pushback == number, period) for number in design.ranked()[0]}
    active = np.zeros(never, dtype=int)
    for number, own in benches.items():
        name = f"pushback {number} of {deposit.name}"
        for above, below in pairwise(own):
            if below.periods[0] < above.periods[-1]:
                yield (
                    f"{name} is not mined from the top down: its bench at {deposit.floor(below.level):g} is begun in "
                    f"period {below.periods[0] + 1}, before that at {deposit.floor(above.level):g} is finished. Finish "
                    "the upper one first."
                )
        worked = np.bincount(np.concatenate([bench.periods for bench in own]), minlength=never + 1)[:never]
        if (excess := worked - deposit.most_benches).max() > 0:
            worst, yearly = excess.argmax(), constraints.benches_per_period
            allows = f" a year, which allows {deposit.most_benches[worst]}" * bool(
                deposit.most_benches[worst] != yearly
            )
            yield (
                f"{name} is mined on {worked[worst]} benches in period {worst + 1}, and benches_per_period is "
                f"{yearly}{allows}. Put off the lowest."
            )
        active += worked > 0
    if constraints.active and active.max() > constraints.active:
        yield (
            f"{active.max()} pushbacks of {deposit.name} are mined in period {active.argmax() + 1}, and 'active' is "
            f"{constraints.active}. Rest one of them."
        )
    for number, later in design.followers(deposit).items():
        leads = (
            ("min_lead", later, number, constraints.min_lead, -1),
            ("max_lead", number, later, constraints.max_lead, 1),
        )
        for key, mover, other, lead, way in leads:
            for bench in benches[mover] if lead is not None else ():
                level = bench.level + way * (lead or 0)
                if not (needed := _reaching(benches[other], level)) or bench.periods[0] >= needed.periods[0]:
                    continue
                if not deposit.worked.has_begun(np.array([mover, other]), np.array([bench.level, needed.level])).any():
                    yield (
                        f"pushback {mover} of {deposit.name} begins its bench at {deposit.floor(bench.level):g} in "
                        f"period {bench.periods[0] + 1}, before pushback {other} begins that at "
                        f"{deposit.floor(needed.level):g}, and {key} is {lead}. Put off the first."
                    )


def _rate_faults(deposit: Deposit, design: PushbackDesign, period: Ints, tonnage: Floats) -> Iterator[str]:
    rate, lengths = deposit.constraints.min_rate or 0, deposit.calendar.length[1:]
    for number in design.ranked()[0] if rate else ():
        own = (design.pushback == number) & (period < len(lengths))
        yields = np.bincount(period[own], tonnage[own], len(lengths))
        for each in range(period[own].min(initial=len(lengths)), period[own].max(initial=0)):
            if yields[each] < rate * lengths[each] * (1 - _ROUNDING):
                yield (
                    f"pushback {number} of {deposit.name} yields {yields[each] / lengths[each]:,.0f} a year in period "
                    f"{each + 1}, which is not its last, and min_rate is {rate:,.0f}. Mine more of it then."
                )


def _benches(deposit: Deposit, is_member: Any, period: Ints) -> list[_Bench]:
    """From the top down."""
    level, period = deposit.bench[is_member], period[is_member]
    return [_Bench(int(each), np.unique(period[level == each])) for each in np.unique(level)[::-1]]


def _reaching(benches: list[_Bench], level: int) -> _Bench | None:
    """The bench that a pushback must have begun to be down to this level: its lowest that is no lower."""
    return next((bench for bench in reversed(benches) if bench.level >= level), None)
