"""The kinds of value in a study file. Each keeps what was written, so that a study can be saved again."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
)

from gpuopt.expressions.parser import parse
from gpuopt.expressions.terms import Term
from gpuopt.study.years import YearGrid
from gpuopt.support.arrays import Bools

_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PERCENT = re.compile(rf"([-+]?{_DIGITS}) ?%")
_MONEY = re.compile(rf"(-?)(?:[A-Z]{{0,2}}\$|[£€]) ?(-?)({_DIGITS}|(?<=[$£])\d{{1,3}}(?:,\d{{3}})+(?:\.\d+)?)")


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


def _years(info: ValidationInfo) -> YearGrid:
    return info.context or YearGrid()


def without_sign(written: Any) -> Any:
    """8% as 0.08, and $5000 as 5000. Anything else is returned as it is."""
    if isinstance(written, str) and (found := _PERCENT.fullmatch(written.strip())):
        return float(f"{float(found[1]) / 100:.15g}")
    if isinstance(written, str) and (found := _MONEY.fullmatch(written.strip())):
        return float((found[1] or found[2]) + found[3].replace(",", ""))
    return written


def _formula(written: Any) -> Formula:
    if isinstance(written, str):
        return Formula(written, parse(str(without_sign(written))))
    if isinstance(written, int | float) and not isinstance(written, bool) and abs(written) < 1e308:
        return Formula(written, float(written))
    raise ValueError(f"{written!r} is not a finite number or an expression. Write one here")


def _timeline(written: Any, info: ValidationInfo) -> Timeline:
    if isinstance(written, list | tuple) and written:
        by_period = dict(enumerate(written, 1))
    elif isinstance(written, dict) and written:
        for key in written:
            if not re.fullmatch(r"[0-9]+", str(key)):
                raise ValueError(f"the key '{key}' is not a period. Write {{from period: value}}, as in {{1: 5, 4: 8}}")
        written = {int(key): value for key, value in written.items()}
        by_period = {_years(info).beginning_with(date): value for date, value in sorted(written.items())}
        starts = [period for date in written if (period := _years(info).first_from(date))]
        if len(set(starts)) < len(starts):
            raise ValueError("a period is given both by its number and by its year. Keep one")
        by_period = dict(sorted(by_period.items()))
    else:
        by_period = {1: _formula(written).written}
    steps = tuple((period, None if value is None else _formula(value)) for period, value in by_period.items())
    return Timeline(written, steps)


def _constant(written: Any, info: ValidationInfo) -> Timeline:
    if not (isinstance(written, dict) and "paths" in written):
        return _timeline(written, info)
    paths = written["paths"]
    if len(written) > 1 or not (isinstance(paths, list) and paths and all(isinstance(path, list) for path in paths)):
        raise ValueError("write {paths: FILE}, or {paths: [[...], [...]]} with a list of numbers for each path")
    if any(isinstance(value, str) for path in paths for value in path):
        raise ValueError("a path holds text. Write numbers")
    numbers = [[float(_formula(value).written) for value in path] for path in paths]
    return Timeline(written, _timeline(0, info).steps, numbers)


def _or_timeline(plain: TypeAdapter[Any]) -> PlainValidator:
    def validate(written: Any, info: ValidationInfo) -> Any:
        try:
            return plain.validate_python(written)
        except ValidationError:
            return _timeline(written, info)

    return PlainValidator(validate)


def as_timeline(setting: float | Timeline) -> Timeline:
    return setting if isinstance(setting, Timeline) else Timeline(setting, ((1, _formula(setting)),))


def is_label(name: str) -> bool:
    return bool(re.fullmatch(r"\w([\w \-]*\w)?", name))


def _label(name: str) -> str:
    # Names reach CSV files, where a leading = + - or @ would run as a spreadsheet formula.
    if not is_label(name):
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
Signed = Annotated[Number, BeforeValidator(without_sign)]  # may be written as 8% or $5000
Count = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0, le=1_000_000)]
FirstDate = Annotated[Count, AfterValidator(lambda date, info: _years(info).first_from(date))]  # a period or a year
LastDate = Annotated[Count, AfterValidator(lambda date, info: _years(info).last_by(date))]

# In these a plain number stays one, as stored runs and checkpoints have it.
_PLAIN_OR_AS_WRITTEN = PlainSerializer(lambda value: value.written if isinstance(value, Timeline) else value)
NumberByPeriod = Annotated[float | Timeline, _or_timeline(TypeAdapter(Number)), _PLAIN_OR_AS_WRITTEN]
CountByPeriod = Annotated[int | Timeline, _or_timeline(TypeAdapter(Count)), _PLAIN_OR_AS_WRITTEN]
