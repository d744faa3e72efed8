"""The kinds of value in a study file. Each keeps what was written, so that a study can be saved again."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator

from gpuopt.arrays import Bools
from gpuopt.study.expressions import Term, parse


@dataclass(frozen=True)
class Formula:
    """An expression as it was written, and parsed."""

    written: float | str
    term: Term


@dataclass(frozen=True)
class Timeline:
    """A per-period setting: each formula holds from its period until the next one's. None means none."""

    written: Any
    steps: tuple[tuple[int, Formula | None], ...]
    paths: list[list[float]] | None = None  # of an uncertain constant, in place of the steps' values

    @property
    def terms(self) -> list[Term]:
        return [formula.term for _, formula in self.steps if formula]

    def pieces(self, periods: int) -> list[tuple[Bools, Term]]:
        """Each formula with the periods 0..T in which it holds. Period 0 follows period 1."""
        starts = [0 if start == 1 and index == 0 else start for index, (start, _) in enumerate(self.steps)]
        period = np.arange(periods + 1)
        return [
            ((period >= start) & (period < end), formula.term)
            for start, end, (_, formula) in zip(starts, [*starts[1:], periods + 1], self.steps, strict=True)
            if formula
        ]


def _formula(written: Any) -> Formula:
    if isinstance(written, str):
        return Formula(written, parse(written))
    if isinstance(written, int | float) and not isinstance(written, bool) and abs(written) < 1e308:
        return Formula(written, float(written))
    raise ValueError(f"{written!r} is not a finite number or an expression. Write one here")


def _timeline(written: Any) -> Timeline:
    if isinstance(written, list | tuple) and written:
        by_period = dict(enumerate(written, 1))
    elif isinstance(written, dict) and written:
        for key in written:
            if not re.fullmatch(r"[0-9]+", str(key)):
                raise ValueError(f"the key '{key}' is not a period. Write {{from period: value}}, as in {{1: 5, 4: 8}}")
        written = {int(key): value for key, value in written.items()}
        by_period = dict(sorted(written.items()))
    else:
        by_period = {1: _formula(written).written}
    steps = tuple((period, None if value is None else _formula(value)) for period, value in by_period.items())
    return Timeline(written, steps)


def _constant(written: Any) -> Timeline:
    if not (isinstance(written, dict) and "paths" in written):
        return _timeline(written)
    paths = written["paths"]
    if len(written) > 1 or not (isinstance(paths, list) and paths and all(isinstance(path, list) for path in paths)):
        raise ValueError("write {paths: FILE}, or {paths: [[...], [...]]} with a list of numbers for each path")
    if any(isinstance(value, str) for path in paths for value in path):
        raise ValueError("a path holds text. Write numbers")
    return Timeline(written, _timeline(0).steps, [[float(_formula(value).written) for value in path] for path in paths])


def _label(name: str) -> str:
    # Names reach CSV files, where a leading = + - or @ would run as a spreadsheet formula.
    if not re.fullmatch(r"\w([\w \-]*\w)?", name):
        raise ValueError(f"'{name}' cannot be a name. Use letters, digits and '_', with spaces or '-' only inside")
    return name


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool) or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(f"'{str(value).lower()}' is not a finite number. Write a number here")
    return value


_AS_WRITTEN = PlainSerializer(lambda value: value.written)
Expression = Annotated[Formula, PlainValidator(_formula), _AS_WRITTEN]
PerPeriod = Annotated[Timeline, PlainValidator(_timeline), _AS_WRITTEN]
Constant = Annotated[Timeline, PlainValidator(_constant), _AS_WRITTEN]
Label = Annotated[str, AfterValidator(_label)]
Number = Annotated[float, BeforeValidator(_not_a_flag), Field(allow_inf_nan=False)]
Count = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0, le=1_000_000)]
