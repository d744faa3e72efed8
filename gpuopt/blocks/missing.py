"""Blanks, and the numbers that mining software writes in their place."""

import re

import numpy as np

from gpuopt.arrays import Bools, Floats
from gpuopt.tables.table import Table

_CODES = (-99, -999, -9999, -99999)
_MONEY = re.compile(r"value|valor|profit|revenue|cost|cash|margin|money|npv|ebv|nsr|usd|[$€£]", re.IGNORECASE)


def is_missing(values: Floats, names: str, keep_codes: bool = False) -> Bools:
    """A code is an ordinary number in money: by the `names` of its field and column, or among more large losses."""
    missing = ~(np.abs(values) < 1e30)
    if keep_codes or not (values <= max(_CODES)).any() or _MONEY.search(names):
        return missing
    is_code = np.isin(values, _CODES)
    return missing if (values[~is_code & ~missing] <= -10).sum() > is_code.sum() else missing | is_code


def field_numbers(table: Table, field: str, column: str, meaning: float | str | None) -> tuple[Floats, Bools | None]:
    """The values, and the rows that are air for lack of one."""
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
