"""What one period hands on to the next, in each scenario."""

from collections.abc import Hashable
from typing import NamedTuple

from gpuopt.expressions.terms import Term


class Stock(NamedTuple):
    """The key of the state variable that holds one attribute of one stockpile."""

    pile: str
    attribute: str


class StateVariable(NamedTuple):
    """A term reads it as `Opening(key)`."""

    key: Hashable
    first: float  # as period 1 begins
    update: Term  # its value as the period ends
    is_booking: bool = False  # whether it only keeps the books of events, and so is nothing that a mine holds
