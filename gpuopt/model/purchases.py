"""What can be bought when, what it costs, when it serves and when it is written off."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuopt.study.calendar import Calendar
from gpuopt.study.schema import Capex, Spec
from gpuopt.study.values import as_timeline
from gpuopt.support.arrays import Array, Bools, Floats, Ints

NO_OPTION = -1


class Group(NamedTuple):
    """Options of which at most one is ever bought. A required option with no group is one by itself, with no name."""

    name: str | None
    options: list[int]
    is_required: bool


class Alternative(NamedTuple):
    """One way to settle a group, such as one size of a mill."""

    group: str
    option: str | None  # None for buying none of the group


@dataclass(frozen=True)
class PurchaseMatrices:
    """K capex options over the purchase periods 0..T. Nothing else knows of lives and lead times."""

    names: list[str]  # (K,)
    price: Floats  # (K, T + 1) of a unit
    cost: Floats  # (K, T + 1) that price, discounted
    fewest: Ints  # (K, T + 1)
    most: Ints  # (K, T + 1) 0 where nothing can be bought
    once: Bools  # (K,)
    groups: list[Group]
    needs: Ints  # (K,) the option whose first purchase must come no later, or NO_OPTION
    initial_holdings: Floats  # (K + 1, T) the `holdings` with no purchases
    serves: Floats  # (K, T + 1, T) the share of period 1..T in which a unit bought then is in service
    written_off: Floats  # (K, T + 1, T) what period 1..T writes off of such a unit; 0 in a study with no tax

    @property
    def initial(self) -> Floats:
        """(K, T): the units that serve with no purchases."""
        return self.initial_holdings[:-1]

    @property
    def has_ties(self) -> bool:
        """Whether what is bought of one option, or of none, can rule out a purchase of another."""
        return bool(self.groups) or bool((self.needs != NO_OPTION).any())

    @property
    def alternatives(self) -> list[Alternative]:
        """Those of every group that has a name. The other constraints may rule some out."""
        return [
            Alternative(group.name, option)
            for group in self.groups
            if group.name
            for option in [*(self.names[each] for each in group.options), *[None] * (not group.is_required)]
        ]

    def settled_by(self, alternative: Alternative) -> tuple[Bools, Bools]:
        """(K,) each: the option that it buys, and those that it rules out."""
        (members,) = (group.options for group in self.groups if group.name == alternative.group)
        is_bought = np.array([name == alternative.option for name in self.names])
        return is_bought, np.isin(range(len(self.names)), members) & ~is_bought

    def takes(self, purchases: Ints, alternative: Alternative) -> bool:
        is_bought, is_ruled_out = self.settled_by(alternative)
        return bool(purchases[is_bought].any(axis=1).all() and not purchases[is_ruled_out].any())

    def in_service(self, purchases: Array) -> Array:
        """(K, T): the units that serve in each production period."""
        return self.initial + np.einsum("kp,kpt->kt", purchases, self.serves)

    def holdings(self, purchases: Array) -> Floats:
        """(K + 1, T): all that a period's flow knows of the purchases. That is the units in service, and last the
        depreciation."""
        return np.vstack(
            [
                self.in_service(purchases),
                self.initial_holdings[-1] + np.einsum("kp,kpt->t", purchases, self.written_off),
            ]
        )

    def by_purchase(self, per_holding: Floats) -> Floats:
        """(..., K, T + 1, T, n): what a unit that is bought then does in each period, from what one more of each of the
        holdings does, (..., K + 1, T, n)."""
        serving, writing_off = per_holding[..., :-1, None, :, :], per_holding[..., -1:, None, :, :]
        return self.serves[..., None] * serving + self.written_off[..., None] * writing_off

    def paid(self, purchases: Ints) -> Floats:
        """(T + 1,): what they cost in each period, not discounted."""
        return (self.price * purchases).sum(axis=0)

    def spending(self, purchases: Ints) -> float:
        """The discounted cost of these purchases."""
        return float((self.cost * purchases).sum())


def purchase_matrices(spec: Spec, calendar: Calendar) -> PurchaseMatrices:
    names, options = list(spec.capex), list(spec.capex.values())
    period = np.arange(spec.periods + 1)
    price = np.zeros((len(options), len(period)))
    fewest, most = np.zeros((2, *price.shape), dtype=np.int64)
    initial = np.zeros((len(options) + 1, spec.periods))
    serves, written_off = np.zeros((2, *price.shape, spec.periods))
    settled = {option.group for option in options if option.owned and option.group}
    for index, option in enumerate(options):
        on_offer = (
            calendar.given(option.cost) & (period >= option.first) & ((period - option.first) % option.every == 0)
        )
        on_offer &= period <= (spec.periods if option.last is None else option.last)
        on_offer &= not (option.once if option.owned else option.group in settled)
        price[index] = np.where(on_offer, calendar.values(option.cost), 0)
        fewest[index] = on_offer * option.min
        most[index] = on_offer * (min(option.max, 1) if option.once else option.max)
        initial[index] = calendar.values(as_timeline(option.initial))[1:]
        arrivals = calendar.begins + option.lead_time
        serves[index] = _serving(calendar, arrivals, option.life)
        for owned in option.owned:
            initial[index] += owned.units * _serving(calendar, owned.arrival, option.life)
            initial[-1] += (
                bool(spec.tax) * owned.book_value * _straight_line(calendar, owned.arrival, owned.depreciation)
            )
        if spec.tax:
            written_off[index] = price[index, :, None] * _straight_line(
                calendar, arrivals, depreciation_years(spec, option)
            )
    needs = [each.needs if each.needs and not spec.capex[each.needs].owned else None for each in options]
    return PurchaseMatrices(
        names=names,
        price=price,
        cost=price * calendar.discount,
        fewest=fewest,
        most=most,
        once=np.array([option.once for option in options], dtype=bool),
        groups=_groups(spec),
        needs=np.array([names.index(each) if each else NO_OPTION for each in needs], dtype=np.int64),
        initial_holdings=initial,
        serves=serves,
        written_off=written_off,
    )


def depreciation_years(spec: Spec, option: Capex) -> float:
    return (spec.tax.depreciation if spec.tax else 0) if option.depreciation is None else option.depreciation


def _since(calendar: Calendar, arrival: Floats | float) -> Floats:
    """(..., T + 1): the years from each arrival to the end of each period."""
    return (calendar.years - np.asarray(arrival)[..., None]).round(9)


def _serving(calendar: Calendar, arrival: Floats | float, life: float | None) -> Floats:
    """(..., T): the share of each production period that a unit serves."""
    return np.diff(_since(calendar, arrival).clip(0, life)) / np.diff(_since(calendar, arrival))


def _straight_line(calendar: Calendar, arrival: Floats | float, years: float) -> Floats:
    """(..., T): the share of a unit that each production period writes off."""
    since = _since(calendar, np.maximum(arrival, 0))
    return np.diff(np.clip(since / years, 0, 1) if years else 1.0 * (since > 0))


def _groups(spec: Spec) -> list[Group]:
    """Those that owned units have not settled."""
    options, members = list(spec.capex.values()), dict[str | int, list[int]]()
    for index, option in enumerate(options):
        if option.group or option.required:
            members.setdefault(option.group or index, []).append(index)
    return [
        Group(options[own[0]].group, own, any(options[index].required for index in own))
        for own in members.values()
        if not any(options[index].owned for index in own)
    ]
