"""A study's compiled kernels and their arrays on one device."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from gpuopt.backend.codegen import layout
from gpuopt.backend.codegen.layout import FIELDS, Arrays, Launch
from gpuopt.backend.devices.device import Device, DeviceTooSmall
from gpuopt.backend.engine.block_arrays import BlockArrays, block_arrays
from gpuopt.backend.engine.capacity import Capacity, axis_sizes
from gpuopt.backend.engine.packing import choice_arrays, departure_arrays, flow_arrays, lattice_arrays
from gpuopt.backend.engine.program import Program
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.scenarios import MAX_SCENARIOS
from gpuopt.support.arrays import Array

_BLOCK_AXES = ("blocks", "cells", "departing_blocks", "arcs", "arc_starts", "deferring_cells")


class Memory:
    """Allocates every array of layout.py once, and fills those that describe the problem."""

    def __init__(
        self,
        program: Program,
        clusterings: list[Clustering] | None,
        device: Device,
        precision: str,
        capacity: Capacity,
        blocks: BlockArrays | None = None,
    ) -> None:
        """`blocks` are another engine's, to be shared. With no `clusterings` the blocks are left out. Nothing then
        depends on the other scenarios: amounts are counted in the user's units, and packs have their full width."""
        self.program, problem, flow = program, program.problem, program.flow
        self.device = device = device.with_own_queue()
        self.target = device.target(precision, MAX_SCENARIOS if clusterings is None else problem.scenarios)
        self.sizes = axis_sizes(program, self.target, capacity)
        if clusterings is None:
            self.sizes |= dict.fromkeys(_BLOCK_AXES, 0)
            blocks = BlockArrays({}, np.ones(len(flow.inputs.attributes)))
        else:
            blocks = blocks or block_arrays(program, clusterings, device, self.target, self.sizes, self._require_room)
        self.blocks, self.quantum = blocks, blocks.quantum
        self._require_room(held=blocks.arrays)
        self._launcher = device.compile(program.source(self.target), self.target.width)
        self._arrays = blocks.arrays | {
            name: device.zeros(field.shape(self.sizes), field.dtype(self.target))
            for name, field in FIELDS.items()
            if name not in blocks.arrays
        }
        self._argument = Arrays(
            **{f"{name}_": device.address(array) for name, array in self._arrays.items()},
            **{size: self.sizes[size] for size in layout.SIZES},
        )
        small = flow_arrays(problem, flow, self.quantum, self.target.width) | choice_arrays(problem)
        small |= program.own_arrays(clusterings, self.quantum)
        if clusterings is not None:
            small |= lattice_arrays(problem) | departure_arrays(problem)
        for name, values in small.items():
            self.write(name, values)

    def _require_room(self, held: Collection[str] = ()) -> None:
        """For all the arrays but those that are held already."""
        needed, device = layout.total_bytes(self.sizes, self.target), self.device
        if needed > (free := device.free_bytes() + sum(FIELDS[name].bytes(self.sizes, self.target) for name in held)):
            raise DeviceTooSmall(
                f"the study needs {needed / 1e9:.3g} GB on {device.description}, which has {free / 1e9:.3g} GB "
                "to give. Use fewer realizations, larger blocks, or more memory."
            )

    def resize(self, **sizes: int) -> None:
        """Give these axes new lengths. The arrays that have them are made anew, of zeros."""
        self.sizes |= sizes
        for size, length in sizes.items():
            setattr(self._argument, size, length)
        for name, field in FIELDS.items():
            if sizes.keys() & field.axes:
                self._arrays[name] = self.device.zeros(field.shape(self.sizes), field.dtype(self.target))
                setattr(self._argument, f"{name}_", self.device.address(self._arrays[name]))

    def launch(self, kernel: str, tasks: int, launch: Launch) -> None:
        self._launcher(kernel, tasks, self._argument, launch)

    def write(self, name: str, values: Any, part: int | slice = slice(None)) -> None:
        """Upload values, broadcast to the array's shape. `part` indexes its first axis."""
        array = self._arrays[name][part]
        if array.size:
            with np.errstate(over="ignore"):  # a limit too large for float32 becomes infinite, which is right
                self.device.upload(array, np.ascontiguousarray(np.broadcast_to(values, array.shape), array.dtype))

    def write_first(self, name: str, values: Array) -> None:
        """Upload the first entries of an array, and have the kernels take its first axis to be no longer."""
        self.write(name, values, slice(len(values)))
        setattr(self._argument, FIELDS[name].axes[0], len(values))

    def write_across(self, name: str, values: Array, part: slice, index: int) -> None:
        """Upload one entry of an array's third axis. An upload must be contiguous, so it goes by way of a copy."""
        self.device.upload(staged := self.device.zeros(values.shape, values.dtype), values)
        self.device.copy(self._arrays[name][part, :, index], staged)

    def read(self, name: str, part: int | slice = slice(None)) -> Array:
        """Download a copy of an array. `part` indexes its first axis."""
        array = self._arrays[name][part]
        return self.device.download(array) if array.size else np.zeros(array.shape, array.dtype)

    def copy_across(self, source: str, to: str) -> None:
        """Fill one array from the first entries of another, within the device."""
        self.device.copy(self._arrays[to], self._arrays[source][: self._arrays[to].shape[0]])

    def copy_to_chains(self, names: Iterable[str], slot: int) -> None:
        """Copy one slot of each of these arrays to every chain."""
        chains = self.sizes["chains"]
        for name in names:
            for others in (slice(0, min(slot, chains)), slice(slot + 1, chains)):
                self.copy(name, slot, others)

    def copy(self, name: str, source: int, to: int | slice) -> None:
        """Copy one entry of an array's first axis to others, within the device."""
        if (copies := self._arrays[name][to]).size:
            self.device.copy(copies, self._arrays[name][source])
