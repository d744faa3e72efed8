"""A user's text in a CSV file, which a spreadsheet must not run."""

import math
from typing import Any


def as_number(text: Any) -> float | None:
    try:
        return number if math.isfinite(number := float(text)) else None
    except ValueError:
        return None


def inert(cell: Any) -> Any:
    """The cell with an apostrophe before it, if a spreadsheet would otherwise run it as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) and as_number(cell) is None
    return f"'{cell}" if is_formula else cell
