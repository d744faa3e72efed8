"""Writes the examples' block files. They are synthetic: no drill ever saw these deposits."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

Values = NDArray[np.float64]
CORNER = (5000, 8000, 820)


class Bowl:
    """The cells of a grid that lie in a bowl under a gentle hillside. Its walls are flatter than a pit's, so no
    overburden is left out."""

    def __init__(self, cells: tuple[int, int, int], block_size: tuple[int, int, int], density: float, seed: int):
        self._cells, self._random = cells, np.random.default_rng(seed)
        self._centroids = (np.indices(cells).reshape(3, -1).T + 0.5) * block_size
        size = np.multiply(cells, block_size)
        self.east, self.north, self.up = (self._centroids - size * [0.5, 0.5, 1]).T  # from the middle of the top
        reach = size[0] / 2 - 10 + self.up / np.tan(np.radians(40))
        self._is_rock = (self.up < -15 + 0.04 * self.east) & (np.hypot(self.east, self.north) < reach)
        self._tonnes = np.full(len(self.up), np.prod(block_size) * density)

    def noise(self) -> Values:
        """A value for each cell, of unit variance, and alike over about three cells."""
        noise = gaussian_filter(self._random.standard_normal(self._cells), sigma=1.5, mode="wrap").ravel()
        return noise / noise.std()

    def body(self, depth: float, radii: tuple[float, float, float], dip: float) -> Values:
        """1 at the heart of an ore body that dips to the east, and 0 far from it."""
        offsets = self.east + dip * (self.up + depth - 5), self.north, self.up + depth
        return np.exp(-sum((offset / radius) ** 2 for offset, radius in zip(offsets, radii, strict=True)))

    def save(self, name: str, columns: dict[str, Values]) -> None:
        table = np.column_stack([self._centroids + CORNER, self._tonnes, *columns.values()])[self._is_rock]
        header = ",".join(["x", "y", "z", "tonnes", *columns])
        np.savetxt(Path(__file__).parent / name, table, "%g", ",", header=header, comments="")


def small_mine() -> None:
    """Copper under barren cover, in 15 realizations."""
    bowl = Bowl((32, 32, 12), (25, 25, 15), density=2.6, seed=1)
    trend, known = 0.03 + 1.1 * bowl.body(105, (170, 130, 65), dip=0.8), bowl.noise()
    grades = [trend * np.exp(0.3 * known + 0.35 * bowl.noise() - 0.1) for _ in range(15)]
    bowl.save("small_mine/blocks.csv", {f"cu_{number}": each.round(2) for number, each in enumerate(grades, 1)})


def iron_blend() -> None:
    """Two pits in 4 realizations each. One is rich and high in phosphorus, and the other lean, clean and siliceous."""
    for name, seed, richest, phosphorus in (("north", 2, 66, 0.10), ("south", 3, 62.5, 0.045)):
        bowl, columns = Bowl((28, 28, 10), (25, 25, 12), density=3.0, seed=seed), {}
        trend = 40 + (richest - 40) * np.minimum(2.2 * bowl.body(60, (200, 170, 60), dip=0.5), 1) + bowl.noise()
        for number in range(1, 5):
            iron = np.minimum(trend + 1.2 * bowl.noise(), 68.5)
            columns[f"fe_{number}"] = iron.round(1)
            columns[f"sio2_{number}"] = (0.62 * (69.5 - iron) * np.exp(0.15 * bowl.noise())).round(1)
            columns[f"p_{number}"] = (phosphorus * np.exp(0.25 * bowl.noise())).round(3)
        bowl.save(f"iron_blend/{name}.csv", columns)


def refractory_gold() -> None:
    """Gold in sulphides, in 6 realizations. Carbonate is highest in the east, and organic carbon at depth."""
    bowl, columns = Bowl((30, 30, 14), (20, 20, 10), density=2.7, seed=4), {}
    body, known = bowl.body(65, (140, 120, 50), dip=0.6), bowl.noise()
    for number in range(1, 7):
        shared = 0.3 * known + 0.25 * bowl.noise()
        columns[f"au_{number}"] = ((0.05 + 4 * body) * np.exp(shared + 0.2 * bowl.noise() - 0.1)).round(2)
        columns[f"s_{number}"] = ((0.9 + 3 * body) * np.exp(0.5 * shared + 0.2 * bowl.noise())).round(2)
        columns[f"co3_{number}"] = (2.2 * np.exp(bowl.east / 250 + 0.3 * bowl.noise())).round(1)
        columns[f"c_{number}"] = (0.2 * np.exp(-bowl.up / 130 + 0.4 * bowl.noise())).round(2)
    bowl.save("refractory_gold/blocks.csv", columns)


if __name__ == "__main__":
    small_mine()
    iron_blend()
    refractory_gold()
