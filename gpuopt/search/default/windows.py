"""Dealing the periods out to windows; kernels/window.cuh says why windows must not interleave."""

import numpy as np

from gpuopt.arrays import Ints


def most_windows(periods: int, wanted: int) -> int:
    """As many as are wanted, but with three periods each: two let a block move, and three let it choose a side."""
    return max(min(wanted, (periods + 1) // 3), 1)


def deal_windows(periods: int, windows: int, random: np.random.Generator) -> Ints:
    """The window of each period and of "never". The cuts fall elsewhere each time."""
    if random.random() < 0.5:
        return np.roll(np.arange(periods + 1) * windows // (periods + 1), random.integers(periods + 1))
    # No window wraps around, so any one of them can trade blocks with the unmined rock.
    return np.append(np.arange(periods) * windows // periods, random.integers(windows))
