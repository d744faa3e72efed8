"""Blanks, the numbers that mining software writes in their place, and others that may be such codes."""

import re
from dataclasses import dataclass

import numpy as np

from gpuopt.formats.table import Table
from gpuopt.support.arrays import Bools, Floats
from gpuopt.support.errors import GpuoptError

_NINES = (-99, -999, -9999, -99999)
_CODES = (*_NINES, -999999, -9999999, -99.9, -99.99, -999.9, -999.99, -9999.9, -999.25, -32768)
_SGEMS_CODE = -9966699
_HUGE = 1e20  # GSLIB writes -1e21, and Datamine -1e30
_MONEY = re.compile(r"value|valor|profit|revenue|cost|cash|margin|money|npv|ebv|nsr|usd|[$€£]", re.IGNORECASE)
_FEW = 3
_GAP, _GAP_UNDER_NINES = 20, 4  # how many times the next value a code is


@dataclass(frozen=True)
class FieldNumbers:
    values: Floats
    is_air: Bools | None
    has_percent_signs: bool
    warning: str | None


def is_missing(values: Floats, names: str, keep_codes: bool = False) -> Bools:
    """Which values are blank, or a code for no value such as -99.

    In money the codes are ordinary numbers. A field counts as money if its `names` say so, or if it has more other
    large losses than codes.
    """
    if values.min(initial=0) > max(_CODES) and values.max(initial=0) < _HUGE:  # NaN fails both
        return np.zeros(len(values), dtype=bool)
    missing = ~(np.abs(values) < (1e30 if keep_codes else _HUGE))
    if keep_codes:
        return missing
    missing |= values == _SGEMS_CODE
    if _MONEY.search(names):
        return missing
    is_code, is_low = np.zeros_like(missing), (values <= -10) & ~missing
    is_code[is_low] = np.isin(values[is_low].astype(np.float32), np.array(_CODES, dtype=np.float32))
    return missing if is_low.sum() > 2 * is_code.sum() else missing | is_code


def field_numbers(table: Table, field: str, column: str, meaning: float | str | None, is_guarded: bool) -> FieldNumbers:
    """A column's numbers, with missing ones as `meaning` says. The study's expressions may guard against negatives."""
    values, has_percent_signs, failed = table.field(column)
    missing = is_missing(values, f"{field} {column}", keep_codes=meaning == "keep")
    if meaning is None and missing.any():
        # A study may rightly have passed over the rarer codes, so they are left to `odd_negatives`.
        found = values[missing]
        is_ruinous = (found == _SGEMS_CODE) | (found <= -_HUGE)
        missing[missing] = ~(np.abs(found) < 1e30) | np.isin(found, _NINES) | (is_ruinous & (not is_guarded))
    if not missing.any():
        return FieldNumbers(values, None, has_percent_signs, None)
    if meaning is None or meaning == "keep":
        first = values[missing.argmax()]
        fault = f"holds {first:.10g}, a code for no value" if np.isfinite(first) else "is blank or not finite"
        choices = "a number, or air" + ", or keep if it is a real value" * bool(abs(first) < 1e30)
        how = f"what that means with 'missing: {{{field}: ...}}' in the mine: {choices}."
        if failed:
            raise GpuoptError(f"{failed}. Mend the spreadsheet, or say {how}")
        table.refuse(missing, f"column '{column}' {fault} ({missing.sum()} in all). Say {how}")
    taken = f"{meaning:g}" if isinstance(meaning, float) else meaning
    warning = failed and f"{failed}, which is taken as {taken}. Mend the spreadsheet, and export it again."
    values = np.where(missing, meaning if isinstance(meaning, float) else 0, values)
    return FieldNumbers(values, missing if meaning == "air" else None, has_percent_signs, warning)


def odd_negatives(values: Floats, names: str) -> Bools | None:
    """The values below zero, if they look like codes or mistakes: they are rare, or all alike."""
    if values.min() >= 0:
        return None
    is_negative = values < 0
    kinds = np.unique(values[is_negative][:10_000])
    if _MONEY.search(names):  # a loss is no surprise, and waste may all have the same
        return is_negative if len(kinds) == 1 and kinds[0] in _CODES and kinds[0] <= -999 else None
    return is_negative if len(kinds) <= _FEW or is_negative.mean() < 0.05 else None


def looks_transformed(values: Floats, field: str, column: str) -> bool:
    """Whether they are spread about 0 as normal scores are, or are a grade that is often negative. GSLIB calls any
    variable 'value', so that name does not make it money."""
    if values.min() >= 0 or _MONEY.search(f"{field} {column.casefold().removeprefix('value')}"):
        return False
    sample = values[:: len(values) // 100_000 + 1]
    sample = sample[sample != 0]  # which may stand for missing ones
    if len(np.unique(sample[sample < 0])) <= _FEW or (negative := (sample < 0).mean()) < 0.05:
        return False
    return "grade" in field.casefold() or bool(0.2 < negative < 0.8 and 0.5 < sample.std() < 1.5)


def odd_highs(values: Floats, names: str) -> Bools | None:
    """The highest values, if a wide gap parts them from all the others."""
    highest, sample = values.max(), values[:: max(len(values) // 500, 1)]
    is_nines = bool(re.fullmatch(r"99+(\.9+)?", f"{highest:.6g}"))
    usual = np.sort(sample[(sample > 0) & (sample < highest)])
    if not len(usual) or (_MONEY.search(names) and not is_nines):
        return None
    if is_nines and highest > _GAP_UNDER_NINES * values[values < highest].max():
        return np.asarray(values == highest)
    if highest < _GAP * (floor := usual[len(usual) * 9 // 10]):
        return None
    top = np.sort(values[values >= floor])[-1 - max(len(values) // 1000, _FEW) :]
    gaps = np.flatnonzero(top[1:] > _GAP * top[:-1])
    return np.asarray(values > top[gaps[0]]) if len(gaps) else None
