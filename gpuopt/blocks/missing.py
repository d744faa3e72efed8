"""Blanks, and the numbers that mining software writes in their place."""

import re

import numpy as np

from gpuopt.arrays import Bools, Floats
from gpuopt.tables.table import Table

_CODES = (-99, -999, -9999, -99999)
_MONEY = re.compile(r"value|valor|profit|revenue|cost|cash|margin|money|npv|ebv|nsr|usd|[$€£]", re.IGNORECASE)


def is_missing(values: Floats, names: str, keep_codes: bool = False) -> Bools:
    """Which values are blank, or a code for no value such as -99.

    In money the codes are ordinary numbers. A field counts as money if its `names` say so, or if it has more other
    large losses than codes.
    """
    missing = ~(np.abs(values) < 1e30)
    if keep_codes or not (values <= max(_CODES)).any() or _MONEY.search(names):
        return missing
    is_code = np.isin(values, _CODES)
    return missing if (values[~is_code & ~missing] <= -10).sum() > is_code.sum() else missing | is_code


def field_numbers(table: Table, field: str, column: str, meaning: float | str | None) -> tuple[Floats, Bools | None]:
    """A column's numbers, with missing ones as `meaning` says; and the rows that this makes air, if it does."""
    values = table.numbers_or_nan(column)
    missing = is_missing(values, f"{field} {column}", keep_codes=meaning == "keep")
    if not missing.any():
        return values, None
    if meaning is None or meaning == "keep":
        first = values[missing.argmax()]
        fault = f"holds {first:g}, a code for no value" if np.isfinite(first) else "is blank or not finite"
        choices = "a number, or air" + ", or keep if it is a real value" * (first in _CODES)
        table.refuse(
            missing,
            f"column '{column}' {fault} ({missing.sum()} in all). Say what that means with 'missing: {{{field}: ...}}' "
            f"in the mine: {choices}.",
        )
    return np.where(
        missing, meaning if isinstance(meaning, float) else 0, values
    ), missing if meaning == "air" else None
