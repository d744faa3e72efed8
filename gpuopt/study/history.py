"""The key `history`: what `previous` and `cumulative` came to before period 1."""

from collections.abc import Iterator

from gpuopt.expressions.parser import parse
from gpuopt.expressions.terms import Cumulative, Previous, Term
from gpuopt.study.schema import Spec

LookbackKey = tuple[type, Term]  # its kind, and what it looks back on


def key_of(lookback: Previous | Cumulative) -> LookbackKey:
    return type(lookback), lookback.of


def history_of(spec: Spec) -> dict[LookbackKey, float]:
    """Raises ValueError, with the key and the cure, for an entry that is no lookback."""
    return {key: spec.history[written] for written, key in history_keys(spec)}


def history_keys(spec: Spec) -> Iterator[tuple[str, LookbackKey]]:
    """Each as it is written, and parsed."""
    for written in spec.history:
        try:
            term = parse(written)
        except ValueError as fault:
            raise ValueError(f"history: {fault}.") from None
        if not isinstance(term, Previous | Cumulative):
            raise ValueError(f"history: '{written}' looks back on nothing. Write previous(X) or cumulative(X).")
        yield written, key_of(term)
