"""Writes blocks.csv: a synthetic copper deposit in 15 realizations. No drill ever saw it."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

CELLS, BLOCK_SIZE, CORNER = (32, 32, 12), (25, 25, 15), (5000, 8000, 820)
REALIZATIONS = 15
DENSITY = 2.6  # t/m3


def smooth_noise(random: np.random.Generator) -> NDArray[np.float64]:
    """A value for each cell, of unit variance, and alike over about three cells."""
    noise = gaussian_filter(random.standard_normal(CELLS), sigma=1.5, mode="wrap").ravel()
    return noise / noise.std()


def main() -> None:
    random = np.random.default_rng(1)
    centroids = (np.indices(CELLS).reshape(3, -1).T + 0.5) * BLOCK_SIZE
    east, north, up = (centroids - np.multiply(CELLS, BLOCK_SIZE) * [0.5, 0.5, 1]).T  # from the middle of the top
    # A bowl under a gentle hillside. Its walls are flatter than the pit's, so no overburden is left out.
    is_rock = (up < -15 + 0.04 * east) & (np.hypot(east, north) < 390 + up / np.tan(np.radians(40)))
    # An ore body that dips to the east, under barren cover.
    distance = np.sqrt(((east + 0.8 * (up + 100)) / 170) ** 2 + (north / 130) ** 2 + ((up + 105) / 65) ** 2)
    trend, known = 0.03 + 1.1 * np.exp(-(distance**2)), smooth_noise(random)
    grades = [trend * np.exp(0.3 * known + 0.35 * smooth_noise(random) - 0.1) for _ in range(REALIZATIONS)]
    tonnes = np.full(len(centroids), np.prod(BLOCK_SIZE) * DENSITY)
    header = ",".join(["x", "y", "z", "tonnes", *(f"cu_{number + 1}" for number in range(REALIZATIONS))])
    table = np.column_stack([centroids + CORNER, tonnes, *np.round(grades, 2)])[is_rock]
    np.savetxt(Path(__file__).with_name("blocks.csv"), table, "%g", ",", header=header, comments="")


if __name__ == "__main__":
    main()
