"""Schedules to begin a candidate with. Only how many blocks each pushback has in each period counts, not which.

Moves of fronts cannot begin a pushback whose ore lies under much waste, nor give one up, since each step loses.
"""

import numpy as np

from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.support.arrays import Floats, Ints


def all_mined(problem: Problem, design: PushbackDesign, period: Ints) -> Ints:
    """The schedule with every pushback mined whole, at the times at which its other blocks are, or else throughout."""
    period = period.copy()
    for own in _pushbacks(problem, design):
        left, times = own[period[own] == problem.periods], np.sort(period[own[period[own] < problem.periods]])
        period[left] = _spread(times if len(times) else np.arange(problem.periods), len(left))
    return period


def carried_into(problem: Problem, before: PushbackDesign, period: Ints, after: PushbackDesign) -> Ints:
    """The schedule in a design that differs a little. A block that has changed pushback is mined with the others of its
    new bench, or if there are none, of the nearest."""
    period, bench = period.copy(), np.concatenate([deposit.bench for deposit in problem.deposits])
    for own in _pushbacks(problem, after):
        is_new = before.pushback[own] != after.pushback[own]
        if is_new.any() and not is_new.all():
            levels, place = np.unique(bench[own[~is_new]], return_inverse=True)
            usual = np.bincount(place, period[own[~is_new]]) / np.bincount(place)
            period[own[is_new]] = np.interp(bench[own[is_new]], levels, usual).round()
    return period


def retimed(problem: Problem, design: PushbackDesign, period: Ints, random: np.random.Generator) -> Ints:
    """The schedule with one pushback mined whole over a run of periods near its own, or now and then left."""
    period, pushbacks = period.copy(), _pushbacks(problem, design)
    if pushbacks:
        own, never = pushbacks[random.integers(len(pushbacks))], problem.periods
        times = period[own[period[own] < never]]
        ends = random.integers(never, size=2)
        if len(times):
            ends = np.array([times.min(), times.max()]) + random.normal(0, 1 + np.ptp(times) / 2, 2).round().astype(int)
        first, last = np.sort(ends.clip(0, never - 1))
        is_left = len(times) and random.random() < 0.1
        period[own] = never if is_left else _spread(np.arange(first, last + 1), len(own))
    return period


def at_steady_pace(period: Ints, lengths: Floats, quantile: float) -> Ints:
    """One mine's schedule in the same order, at this quantile of its blocks a year throughout. Over many
    short periods, moves of fronts cannot close up a schedule that idles, since every later front must move too."""
    mined, period = np.flatnonzero(period < len(lengths)), period.copy()
    if not (rates := np.bincount(period[mined], minlength=len(lengths)) / lengths).any():
        return period
    dug = (np.quantile(rates[rates > 0], quantile) * lengths * (rates.cumsum() > 0)).cumsum()
    period[mined[np.argsort(period[mined], kind="stable")]] = np.searchsorted(dug, np.arange(len(mined)) + 0.5)
    return period


def _pushbacks(problem: Problem, design: PushbackDesign) -> list[Ints]:
    """The blocks of each."""
    return [
        np.flatnonzero(design.pushback[blocks] == number) + blocks.start
        for _, _, blocks in problem.mines_with_pushbacks()
        for number in design[blocks].ranked()[0]
    ]


def _spread(times: Ints, count: int) -> Ints:
    return times[np.arange(count) * len(times) // max(count, 1)]
