"""A search's counted launches: how much of a GPU they fill, and how long they might take."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from bench.gpu.counting import SECTOR_BYTES, Counting, Sample
from bench.gpu.estimate import WARP, Gpu, by_warp
from bench.gpu.nvrtc import compile_for
from bench.harness.output import print_table

_WIDE_BLOCKS = 400  # a kernel's launches with so many useful ones have a row of their own
_USEFUL = 0.1  # of the work of its launch's mean block
_HOT = 0.01  # of the work or of the time
_HEADER = (
    "Kernel, Work, Time, Useful blocks, Lanes in use, Lanes busy, Registers, Spills, Occupancy, Bytes each, µs a launch"
)

LEGEND = f"""\
Work is accesses to device memory, counted under the emulator on a sample of the launches. A thread block is one
warp, and is useful if it has {_USEFUL:.0%} of the mean block's work. Lanes in use have a task and a scenario; the
busy ones are what is left once a warp's teams wait for its longest. Bytes are the distinct sectors that a task
reads and writes: for each move in price_*, and else for each particle or task."""


class Launches:
    def __init__(self, device: Counting, gpu: Gpu, scenarios: int | None) -> None:
        """`scenarios` is None if the lanes hold something else."""
        self._gpu, self._samples, self._scenarios = gpu, device.samples, scenarios
        self._kernels = {
            name: each for source in set(device.sources) for name, each in compile_for(source, gpu.architecture).items()
        }
        self._work, self.seconds = (_summed(self._samples, each) for each in (_work, self._seconds))
        self.longest = max(map(self._seconds, self._samples))

    def print(self) -> None:
        groups = defaultdict(list)
        for sample in self._samples:
            groups[sample.kernel, _useful_blocks(sample) >= _WIDE_BLOCKS].append(sample)
        rows = []
        for group in sorted(groups.values(), key=lambda group: -_summed(group, _work)):
            shares = _summed(group, _work) / self._work, _summed(group, self._seconds) / self.seconds
            if max(shares) >= _HOT:
                rows.append([group[0].kernel, *(f"{share:.1%}" for share in shares), *self._figures(group)])
        print_table(_HEADER.split(", "), rows)

    def _figures(self, group: list[Sample]) -> list[str]:
        kernel = self._kernels[group[0].kernel]

        def mean(figure: Callable[[Sample], float]) -> float:
            return _summed(group, lambda each: figure(each) * _work(each)) / _summed(group, _work)

        sectors, units = _summed(group, lambda each: each.total(each.sectors)), _summed(group, lambda each: each.units)
        return [
            f"{mean(_useful_blocks):,.0f}",
            f"{mean(self._lanes_in_use):.0%}",
            f"{mean(lambda each: self._lanes_in_use(each) * _evenness(each)):.0%}",
            str(kernel.registers),
            str(kernel.spills),
            f"{self._gpu.resident_warps(kernel) * WARP / self._gpu.shape.threads_each:.0%}",
            f"{SECTOR_BYTES * sectors / units:,.0f}",
            f"{1e6 * _summed(group, self._seconds) / _summed(group, lambda _: 1):,.0f}",
        ]

    def _seconds(self, sample: Sample) -> float:
        return self._gpu.seconds(sample, self._kernels[sample.kernel])

    def _lanes_in_use(self, sample: Sample) -> float:
        """Of its warps' lanes, those that have a task, and in it a scenario that is not padding."""
        scenarios = self._scenarios or sample.width
        return float((by_warp(sample) > 0).mean() * scenarios / (scenarios + -scenarios % sample.width))


def _summed(samples: list[Sample], figure: Callable[[Sample], float]) -> float:
    return sum(figure(each) * each.launches for each in samples)


def _work(sample: Sample) -> float:
    return sample.total(sample.accesses)


def _useful_blocks(sample: Sample) -> float:
    by_block = sample.accesses.sum(axis=1)
    return sample.total((by_block > _USEFUL * by_block.mean()).astype(np.float64))


def _evenness(sample: Sample) -> float:
    """The share of its warp's time in which a team has work, if the teams of a warp keep in step."""
    teams = by_warp(sample)
    return float(teams.sum() / max((teams.max(axis=-1, keepdims=True) * (teams > 0)).sum(), 1))
