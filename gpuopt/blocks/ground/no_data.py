"""Elevations that stand for no value."""

import re
from typing import Literal

import numpy as np

from gpuopt.blocks.ground.sites import Sites
from gpuopt.formats.missing import is_missing
from gpuopt.support.arrays import Array, Bools
from gpuopt.support.warnings import warn

NoData = float | Literal["keep"] | None
CURE = "'topography: {file: ..., no_data: %s}'"
_CODE = re.compile(r"0|-1|-?(9{2,}(\.9+)?|3276[78]|6553[56]|10{3,}|214748\d{4})")
_APART = 3  # times a bench, and times the widest gap among the other elevations
_MOST_CODES = 3  # in one file
_SAMPLE = 200_000


def lacks_elevation(heights: Array, sites: Sites, stated: NoData) -> Bools:
    """Blanks, the usual codes, and a 0 or a rarer code that lies far from every other elevation."""
    is_lacking = is_missing(heights, "", keep_codes=stated == "keep")
    if stated is not None:
        return is_lacking if stated == "keep" else is_lacking | (heights.astype(np.float32) == np.float32(stated))
    for _ in range(_MOST_CODES):
        known = heights[~is_lacking]
        ends = (float(end(known)) + 0.0 for end in (np.min, np.max)) if len(known) else ()
        if (code := next((end for end in ends if _is_a_code(end, known, sites.bench)), None)) is None:
            break
        is_lacking |= (is_code := heights == code)
        warn(
            f"{sites.path}: the elevation {code:.10g}, at {is_code.sum():,} of its points, lies far from the others "
            f"and is taken to mean no data. Write {CURE % f'{code:.10g}'}, or 'no_data: keep' if it is ground."
        )
    return is_lacking


def warn_of_a_far_level(heights: Array, sites: Sites) -> None:
    """A lowest or highest elevation that several points share, and that lies far outside the range of the rest."""
    for end in map(float, (heights.min(), heights.max()) if len(heights) else ()):
        others = heights[heights != end]
        is_shared = len(heights) - len(others) > 1 and len(others) and np.ptp(others)
        if is_shared and np.abs(others - end).min() > _APART * max(np.ptp(others), sites.bench):
            warn(
                f"{sites.path}: the elevation {end:.10g}, at {len(heights) - len(others):,} of its points, lies far "
                f"from the others. If it means no data, write {CURE % f'{end:.10g}'}, and otherwise 'no_data: keep'."
            )


def _is_a_code(end: float, heights: Array, bench: float) -> bool:
    if not _CODE.fullmatch(f"{end:.10g}") or not len(others := heights[heights != end]):
        return False
    levels = np.unique(others[:: len(others) // _SAMPLE + 1]).tolist()
    # Another code would make a wide gap of its own.
    first, last = (len(levels) > 2 and bool(_CODE.fullmatch(f"{levels[at] + 0.0:.10g}")) for at in (0, -1))
    gaps = np.diff(levels[first : len(levels) - last])
    return bool(np.abs(others - end).min() > _APART * max(bench, gaps.max(initial=0)))
