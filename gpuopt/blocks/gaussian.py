"""Gaussian random fields on a grid, conditioned on samples by simple kriging."""

import numpy as np
from scipy import fft, linalg

from gpuopt.support.arrays import Array, Ints


class GaussianField:
    """Unit variance, an exponential covariance and a nugget. Both simulation and kriging are convolutions by FFT."""

    def __init__(self, cells: Ints, sampled: Ints, ranges: Array, nugget: float) -> None:
        """`cells` (N, 3) are the blocks, `sampled` indexes them, and `ranges` are practical ranges in cells."""
        # The FFT wraps around: one range of padding keeps opposite sides apart.
        self._shape = tuple(fft.next_fast_len(int(n), real=True) for n in cells.max(axis=0) + 1 + np.ceil(ranges))
        self._blocks = np.ravel_multi_index(tuple(cells.T), self._shape)
        self._sampled = sampled
        lags = [np.minimum(np.arange(n), n - np.arange(n)) / r for n, r in zip(self._shape, ranges, strict=True)]
        distance = np.sqrt(sum(lag**2 for lag in np.meshgrid(*lags, indexing="ij", sparse=True)))
        spectrum = np.maximum(fft.rfftn((1 - nugget) * np.exp(-3 * distance)).real, 0) + nugget
        self._spectrum = spectrum.astype(np.float32)
        covariance = fft.irfftn(spectrum, self._shape)
        separations = tuple(np.abs(axis[:, None] - axis) for axis in cells[sampled].T.astype(np.int16))
        self._factor = linalg.cho_factor(covariance[separations])

    def draw(self, random: np.random.Generator) -> Array:
        """A realization that knows no samples."""
        return self._convolve(random.standard_normal(self._shape, dtype=np.float32), np.sqrt(self._spectrum))

    def krige(self, samples: Array) -> Array:
        """Each block's estimate from the samples."""
        weights = np.zeros(self._shape, dtype=np.float32)
        weights.flat[self._blocks[self._sampled]] = linalg.cho_solve(self._factor, samples, check_finite=False)
        return self._convolve(weights, self._spectrum)

    def draw_given(self, samples: Array, random: np.random.Generator) -> Array:
        """A realization that agrees with the samples."""
        free = self.draw(random)
        return free + self.krige(samples - free[self._sampled])

    def _convolve(self, values: Array, spectrum: Array) -> Array:
        return fft.irfftn(fft.rfftn(values) * spectrum, self._shape).ravel()[self._blocks]
