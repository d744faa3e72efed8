"""Which columns of a table of price paths are paths, and whether those are plausible."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpuopt.formats.column_names import words
from gpuopt.formats.missing import is_missing
from gpuopt.formats.table import Table
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import listed, warn

_SPREAD = re.compile(r"std(ev|dev)?[ps]?|sd|sigma|dev|deviation|var|variance|volatility|cv|count|range|sum|total")
_LEVELS: dict[str, Callable[[Floats], Any]] = {
    "mean|avg|average|expected|media|promedio": partial(np.mean, axis=0),
    "median": partial(np.median, axis=0),
    "min|minimum|lowest": partial(np.min, axis=0),
    "max|maximum|highest": partial(np.max, axis=0),
}
_PERCENTILE = re.compile(r"[pq] ?(0?5|10|25|50|75|90|95)|\d+ %|.*(percentile|quantile|quartile).*")
_LIKE_A_NUMBER = re.compile(r"[-+\u2212$€£\s]*[.,]?\d[-+\d.,'\u2019eE%$€£\s]*")
_ROUNDING = 0.01  # of a statistic's size
_FAR = 5  # times


def paths_in(table: Table, columns: list[str]) -> list[Floats]:
    """Each column that is passed over, or that looks wrong, is named in a warning."""
    reasons = {column: "text" for column in columns if _is_text(table, column)}
    paths = {column: table.numbers(column) for column in columns if column not in reasons}
    for column, values in paths.items():
        fault = f"column '{column}' holds a code for no value. Give the path a value in every period."
        table.refuse(is_missing(values, ""), fault)
    reasons |= {column: "the rows' numbers" for column, values in paths.items() if len(paths) > 1 and _counts(values)}
    reasons |= dict.fromkeys(
        _statistics(table, {c: each for c, each in paths.items() if c not in reasons}), "statistics"
    )
    for reason in dict.fromkeys(reasons.values()):
        names = listed(repr(column) for column, own in reasons.items() if own == reason)
        warn(f"{table.path}: {names} passed over, as {reason} and no path. Delete what is no path, and rename what is.")
    if columns and not (paths := {column: each for column, each in paths.items() if column not in reasons}):
        raise GpuoptError(f"{table.path}: none of its columns is a path. Give a column of numbers for each.")
    _warn_of_outliers(table, paths)
    return list(paths.values())


def _is_text(table: Table, column: str) -> bool:
    """Whether it has no number at all. A path with a faulty cell is refused."""
    return not any(map(_LIKE_A_NUMBER.fullmatch, table.text(column, "").labels))


def _counts(values: Floats) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _statistics(table: Table, paths: dict[str, Floats]) -> list[str]:
    """Columns such as Mean or P90 may be the paths themselves, so they must also sum the others up."""
    said = {column: words(column) for column in paths}
    spreads = [column for column in paths if any(map(_SPREAD.fullmatch, said[column]))]
    levels = {c: of for c in paths for name, of in _LEVELS.items() if any(re.fullmatch(name, w) for w in said[c])}
    is_numbered = any(re.fullmatch("[pq]0*[12]", "".join(each)) for each in said.values())  # p1, p2 and so on
    percentiles = [column for column in paths if not is_numbered and _PERCENTILE.fullmatch(" ".join(said[column]))]
    others = np.array([each for c, each in paths.items() if c not in (*spreads, *levels, *percentiles)])
    if len(others) < 2:
        return spreads if len(spreads) < len(paths) else []
    slack = _ROUNDING * np.abs(others).max(axis=0)
    found = [column for column, of in levels.items() if (np.abs(paths[column] - of(others)) <= slack).all()]
    found += [c for c in percentiles if (np.abs(paths[c] - paths[c].clip(others.min(0), others.max(0))) <= slack).all()]
    if doubtful := [repr(column) for column in (*levels, *percentiles) if column not in (*found, *spreads)]:
        warn(f"{table.path}: {listed(doubtful)} taken as a path, though named as a statistic. Delete it or rename it.")
    return [column for column in paths if column in (*spreads, *found)]


def _warn_of_outliers(table: Table, paths: dict[str, Floats]) -> None:
    sizes = {column: float(np.median(np.abs(values))) for column, values in paths.items() if len(values)}
    ordered = sorted(sizes, key=sizes.__getitem__)
    for at in range(1, len(ordered)):
        if sizes[ordered[at]] > _FAR * sizes[ordered[at - 1]]:
            few, rest = (ordered[:at], ordered[at]) if 2 * at <= len(ordered) else (ordered[at:], ordered[at - 1])
            warn(
                f"{table.path}: the path {listed(map(repr, few))} is about {sizes[few[0]]:.4g}, far from the others, "
                f"such as {sizes[rest]:.4g} in '{rest}'. Check its unit, or delete it if it is no path."
            )
            break
    for column, values in paths.items():
        size, usual = np.abs(values), sizes.get(column, 0)
        is_odd = (size > _FAR * usual) | (size < usual / _FAR) | (values * np.median(values) < 0)
        if len(values) > 2 and is_odd.sum() == 1 and np.ptp(size[~is_odd]) < usual:
            row = int(is_odd.argmax())
            warn(str(table.error(row, f"{values[row]:g} in column '{column}' is far from the rest of it. Check it.")))
            break
