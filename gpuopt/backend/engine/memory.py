"""A study's compiled kernels and their arrays on one device."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gpuopt.backend.codegen import layout
from gpuopt.backend.codegen.layout import FIELDS, Arrays, Launch
from gpuopt.backend.devices.device import Device, DeviceTooSmall
from gpuopt.backend.engine.capacity import Capacity, axis_sizes
from gpuopt.backend.engine.packing import (
    block_chunks,
    choice_arrays,
    departure_arrays,
    flow_arrays,
    lattice_arrays,
    quanta,
)
from gpuopt.backend.engine.program import Program
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.scenarios import MAX_SCENARIOS
from gpuopt.support.arrays import Array


class Memory:
    """Allocates every array of layout.py once, and fills those that describe the problem."""

    def __init__(
        self, program: Program, clusterings: list[Clustering] | None, device: Device, precision: str, capacity: Capacity
    ) -> None:
        """With no `clusterings` the blocks are left out. Nothing then depends on the other scenarios: amounts are
        counted in the user's units, and packs have their full width."""
        self.program, self.device, problem, flow = program, device, program.problem, program.flow
        self.target = device.target(precision, MAX_SCENARIOS if clusterings is None else problem.scenarios)
        self.sizes = axis_sizes(program, self.target, capacity)
        self.sizes |= (
            {"blocks": 0, "cells": 0, "departing_blocks": 0, "arcs": 0, "arc_starts": 0, "deferring_cells": 0}
            if clusterings is None
            else {}
        )
        if (needed := layout.total_bytes(self.sizes, self.target)) > (free := device.free_bytes()):
            raise DeviceTooSmall(
                f"the study needs {needed / 1e9:.3g} GB on {device.description}, which has {free / 1e9:.3g} GB "
                "to give. Use fewer realizations, larger blocks, or more memory."
            )
        self._launcher = device.compile(program.source(self.target), self.target.width)
        self._arrays = {
            name: device.zeros(field.shape(self.sizes), field.dtype(self.target)) for name, field in FIELDS.items()
        }
        self._argument = Arrays(
            **{f"{name}_": device.address(array) for name, array in self._arrays.items()},
            **{size: self.sizes[size] for size in layout.SIZES},
        )
        self.quantum = np.ones(len(flow.inputs.attributes)) if clusterings is None else quanta(problem, flow, precision)
        small = flow_arrays(problem, flow, self.quantum, self.target.width) | choice_arrays(problem)
        small |= program.own_arrays(clusterings, self.quantum)
        if clusterings is not None:
            for blocks, chunk in block_chunks(problem, clusterings, flow, self.target, self.quantum):
                for name, values in chunk.items():
                    self.write(name, values, blocks)
            small |= lattice_arrays(problem) | departure_arrays(problem)
        for name, values in small.items():
            self.write(name, values)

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
