"""An expression as a tree of terms. The parser makes the first four kinds, and the lowering of a study the rest."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from gpuopt.support.arrays import Bools, Floats

# A condition opens in the first period in which it holds, idles in those between the first and the last in which it
# does not, and closes in the one after the last.
OPENS, IDLES, CLOSES = EVENTS = ("opens", "idles", "closes")


@dataclass(frozen=True)
class Name:
    dotted: str


@dataclass(frozen=True)
class TextTest:
    """1 where a text field equals the text, else 0."""

    field: str
    text: str


@dataclass(frozen=True)
class Call:
    function: str  # a key of FUNCTIONS
    arguments: tuple["Term", ...]


@dataclass(frozen=True)
class Interpolation:
    argument: "Term"
    xs: tuple[float, ...]
    ys: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Series:
    """Numbers that no plan changes."""

    values: Floats  # (T + 1,), or (paths, T + 1) if they are uncertain


@dataclass(frozen=True, eq=False)
class ByPeriod:
    """Each term in its own periods, and 0 in the others."""

    pieces: tuple[tuple[Bools, "Term"], ...]  # the periods are 0..T


@dataclass(frozen=True)
class Opening:
    """The value of a state variable as the period begins."""

    state: Hashable  # its key


@dataclass(frozen=True)
class Event:
    """1 in the periods in which the condition does one of EVENTS. That can depend on later periods."""

    kind: str
    condition: "Term"


Leaf = Name | TextTest | Series | Opening | Event
Term = float | Leaf | Call | Interpolation | ByPeriod


def walk(term: Term) -> Iterator[Term]:
    """The term and all its parts."""
    yield term
    match term:
        case Call(_, arguments):
            for argument in arguments:
                yield from walk(argument)
        case Interpolation(inner) | Event(_, inner):
            yield from walk(inner)
        case ByPeriod(pieces):
            for _, piece in pieces:
                yield from walk(piece)


def names(term: Term) -> list[str]:
    """The names that are read as numbers."""
    return [part.dotted for part in walk(term) if isinstance(part, Name)]


def text_tests(term: Term) -> list[TextTest]:
    return [part for part in walk(term) if isinstance(part, TextTest)]


def call(function: str, *arguments: Term) -> Call:
    return Call(function, arguments)
