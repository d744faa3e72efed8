"""What a study means, apart from its blocks. docs/explanation/model.md has the equations."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuopt.expressions.terms import Term
from gpuopt.model.network import Network
from gpuopt.model.purchases import PurchaseMatrices
from gpuopt.study.calendar import Calendar
from gpuopt.study.finance import TAX
from gpuopt.study.ore import ore_locations
from gpuopt.study.schema import Spec
from gpuopt.study.states import StateVariable, Stock
from gpuopt.support.arrays import Bools, Floats


@dataclass(frozen=True)
class PricedTerm:
    """A line of the cash flow. Each period earns the price times the quantity's value, and discounts it."""

    quantity: str
    price: Term
    is_lump: bool = False  # whether no further tonne changes it
    # The date of an event can depend on later periods, so for those who go through the periods in order none occurs.
    # This is what each period then adds to the line's discounted total, from the past alone, to make that total true.
    booking: Term | None = None
    is_taxed: bool = True  # whether it counts towards the profit


@dataclass(frozen=True, eq=False)
class Limit:
    """One side of a quantity's limits."""

    quantity: str
    side: str  # "min" or "max"
    level: Term
    adds: dict[str, Floats]  # (T + 1,) to the level, by each unit of a capex option in service
    cost: Term  # of each unit by which it is missed, before the risk discount
    hard: bool
    applies: Bools  # (T,) periods 1..T
    condition: Term | None  # of `only_while`: where this is 0, the limit does not apply either

    @property
    def sign(self) -> float:
        """The limit is missed where sign * (value - level) is positive."""
        return 1.0 if self.side == "max" else -1.0


@dataclass(frozen=True, eq=False)
class Taxation:
    """The tax as the bound sees it. For all else it is a priced term with its state variables."""

    top_price: Floats  # (T,) the discounted tax on a unit of profit that no loss shields
    allowance: Floats  # (T,) the opening losses in period 1, and then 0
    states: list[Hashable]  # the keys of its own


@dataclass(frozen=True, eq=False)
class Model:
    """`lower` makes it. Money and time are read from here, and from `spec` only names and what the blocks need."""

    spec: Spec
    calendar: Calendar
    network: Network
    quantities: dict[str, Term]
    recoveries: dict[tuple[str, str], Term]  # by location and attribute, within 0 and 1; one that is absent is 1
    retention: dict[Stock, Floats]  # (T + 1,) the share that a period's ageing leaves; one that is absent is 1
    priced_terms: list[PricedTerm]
    limits: list[Limit]
    states: list[StateVariable]  # the stocks come first
    purchases: PurchaseMatrices
    tax: Taxation | None

    @cached_property
    def is_ore(self) -> Bools:
        """(routes,): whether the rock that takes each is ore."""
        return np.isin([route.destination for route in self.network.routes], ore_locations(self.spec))

    @property
    def before_tax(self) -> list[PricedTerm]:
        """The priced terms, but for the tax."""
        return [term for term in self.priced_terms if not (self.tax and term.quantity == TAX)]

    @property
    def has_hard_limits(self) -> bool:
        return any(limit.hard for limit in self.limits)

    @property
    def has_events(self) -> bool:
        return any(each.booking is not None for each in self.priced_terms)

    @property
    def stocks(self) -> list[Stock]:
        """The keys of the states that hold rock."""
        return [state.key for state in self.states if isinstance(state.key, Stock)]

    @property
    def memories(self) -> list[StateVariable]:
        """The states that hold no rock, such as whether a site has begun."""
        return [state for state in self.states if not isinstance(state.key, Stock)]

    @property
    def lookbacks(self) -> list[StateVariable]:
        """The memories that neither the tax nor the books of events keep."""
        of_tax = self.tax.states if self.tax else ()
        return [state for state in self.memories if not state.is_booking and state.key not in of_tax]

    @property
    def priced_states(self) -> list[Hashable]:
        """The keys of the states that the operating rule puts a price on."""
        return [state.key for state in self.states if not state.is_booking]

    @property
    def first_states(self) -> dict[Hashable, float]:
        return {state.key: state.first for state in self.states}

    @property
    def initial_piles(self) -> dict[str, Floats]:
        """(A,): the amounts in each stockpile that is not empty at first."""
        first, attributes = self.first_states, self.spec.attributes
        piles = dict.fromkeys(stock.pile for stock in self.stocks if first[stock])
        return {pile: np.array([first[Stock(pile, name)] for name in attributes]) for pile in piles}
