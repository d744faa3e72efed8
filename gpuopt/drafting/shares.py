"""Blocks that are only partly rock, or not at all."""

import re

import numpy as np

from gpuopt.drafting.export import Export
from gpuopt.formats.column_names import words
from gpuopt.support.arrays import Floats

_PART = "(%|pct|pc|perc|percent|percentage|frac|fraction|prop|proportion|share|factor)"
_SURELY_ROCK = f"{_PART}?(topo|topog|topography|belowtopo|rock|solid|insitu){_PART}?|fillvol"
_PERHAPS_ROCK = f"(block|blk|vol|volume)?({_PART}|partial|fill|filled){_PART}?"
_NOT_ROCK = f"{_PART}?(air|void|voids|mined|minedout|depleted|depletion){_PART}?"
_AIR = re.compile("air|aire|ar|void|mined|mined.?out", re.IGNORECASE)


def find_share(export: Export) -> tuple[str | None, Floats | float, str]:
    """The column that has the share of each block that is rock, that share, and its expression."""

    def candidates() -> list[str]:
        named = [c for pattern in (_SURELY_ROCK, _NOT_ROCK, _PERHAPS_ROCK) for c in export.named(pattern)]
        shares = [c for c in named if len(export.sample(c)) and _is_share(export.numbers(c), _is_inverse(c))]
        for column in set(export.named("topo|topog|topography|surface")) - set(shares):
            export.doubts.append(
                f"Column '{column}' is unused, and rock above the ground counts. State topography=FILE."
            )
        return [c for c in shares if not (words(c) == ["rock"] and export.is_code(c))]

    if not (column := export.chosen("share", candidates)):
        return None, 1.0, ""
    values = export.numbers(column)
    scale = 100 if np.nanmax(values) > 1.001 else 1
    share, term = values / scale, "share" if scale == 1 else "share / 100"
    if _is_inverse(column):
        share, term = 1 - share, f"(1 - {term})"
    is_sure = column in export.named(_SURELY_ROCK) and (share > 0.999).mean() > 0.3
    export.take(column, f"share that is {'not ' * _is_inverse(column)}rock, out of {scale}")
    if not (is_sure or export.stated.share) and (share < 0.999).any():
        export.doubts.append(f"Column '{column}' is taken as the {export.roles[column]}. State share=COLUMN or none.")
    return column, share, term


def _is_inverse(column: str) -> bool:
    return bool(re.fullmatch(_NOT_ROCK, "".join(words(column))))


def _is_share(values: Floats, is_inverse: bool) -> bool:
    low, high = np.nanmin(values), np.nanmax(values)
    is_fraction = (values[~np.isnan(values)] % 1).any() or high > 20 or high == 1
    return bool(low >= 0 and high <= 100.001 and (is_fraction or is_inverse))


def find_air(export: Export) -> tuple[str, str] | None:
    """A column of rock types that calls some rows air, and the test of the field `rock` for the others."""
    for column in export.free if export.stated.share is None else ():
        is_types = column not in export.series and export.is_text(column)
        if labels := list(filter(_AIR.fullmatch, export.table.text(column, blank="").labels if is_types else ())):
            export.take(column, "rock type, for its air")
            export.doubts.append(
                f"Rows with {labels[0]!r} in column '{column}' weigh nothing. State share=none if not."
            )
            return column, " and ".join(f"rock != {label!r}" for label in labels)
    return None


def looks_like_a_share(column: str, values: Floats) -> bool:
    """Whether its values run up to exactly 1 or 100, and are often there."""
    fewest = 2 if any(re.fullmatch(_PART, word) for word in words(column)) else 3
    if len(np.unique(values)) < fewest or values.min() < 0 or (values == values.max()).mean() < 0.1:
        return False
    return bool(values.max() == 100 or (values.max() == 1 and (values % 1).any()))
