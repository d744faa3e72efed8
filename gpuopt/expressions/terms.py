"""An expression as a tree of terms. The parser makes the first six kinds, and the lowering of a study the rest."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass

from gpuopt.support.arrays import Bools, Floats

# A condition opens in the first period in which it holds, idles in those between the first and the last in which it
# does not, and closes in the one after the last.
OPENS, IDLES, CLOSES = EVENTS = ("opens", "idles", "closes")
RESUMES = "resumes"  # in each period after which it holds again; this one costs nothing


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


@dataclass(frozen=True)
class Previous:
    """`of` in the period before, and `first` in period 1."""

    of: "Term"
    first: "Term"


@dataclass(frozen=True)
class Cumulative:
    """The sum of `of` over the periods so far, with this one."""

    of: "Term"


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
    """1 in the periods in which the condition does one of EVENTS, or RESUMES. That can depend on later periods."""

    kind: str
    condition: "Term"
    has_begun: bool = False  # whether the condition counts as holding in period 0


@dataclass(frozen=True)
class Depreciation:
    """What the period writes off of all the purchases."""


Leaf = Name | TextTest | Previous | Cumulative | Series | Opening | Event | Depreciation
Term = float | Leaf | Call | Interpolation | ByPeriod


def walk(term: Term, looks_back: bool = True) -> Iterator[Term]:
    """The term and all its parts. Without `looks_back`, only those that are read in the period itself."""
    yield term
    parts: tuple[Term, ...] = ()
    match term:
        case Call(_, arguments):
            parts = arguments
        case Interpolation(inner) | Event(_, inner) | Cumulative(inner):
            parts = (inner,)
        case Previous(of, first):
            parts = (of, first) if looks_back else (first,)
        case ByPeriod(pieces):
            parts = tuple(piece for _, piece in pieces)
    for part in parts:
        yield from walk(part, looks_back)


def rewritten(term: Term, of_leaf: Callable[[Leaf], Term]) -> Term:
    """The term with each leaf replaced."""
    match term:
        case float():
            return term
        case Call(function, arguments):
            return Call(function, tuple(rewritten(each, of_leaf) for each in arguments))
        case Interpolation(argument, xs, ys):
            return Interpolation(rewritten(argument, of_leaf), xs, ys)
        case ByPeriod(pieces):
            return ByPeriod(tuple((holds, rewritten(piece, of_leaf)) for holds, piece in pieces))
    return of_leaf(term)


def names(term: Term, looks_back: bool = True) -> list[str]:
    """The names that are read as numbers. `looks_back` is as for `walk`."""
    return [part.dotted for part in walk(term, looks_back) if isinstance(part, Name)]


def has_lookback(term: Term) -> bool:
    return any(isinstance(part, Previous | Cumulative) for part in walk(term))


def text_tests(term: Term) -> list[TextTest]:
    return [part for part in walk(term) if isinstance(part, TextTest)]


def call(function: str, *arguments: Term) -> Call:
    return Call(function, arguments)


def total(terms: Iterable[Term]) -> Term:
    """Their sum, as a tree of little depth."""
    parts = list(terms)
    if len(parts) < 2:
        return parts[0] if parts else 0.0
    return call("add", total(parts[: len(parts) // 2]), total(parts[len(parts) // 2 :]))
