"""A study's compiled kernels and their arrays on one device."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuopt.arrays import Array
from gpuopt.backend import layout
from gpuopt.backend.device import Device, DeviceTooSmall
from gpuopt.backend.flow import FlowGraph
from gpuopt.backend.layout import FIELDS, Arrays, Launch, Target
from gpuopt.backend.packing import (
    block_chunks,
    choice_arrays,
    first_cells,
    flow_arrays,
    lattice_arrays,
    purchase_offers,
    quanta,
)
from gpuopt.backend.source import constants, kernel_source
from gpuopt.model.clusters import Clustering
from gpuopt.model.problem import Problem


@dataclass(frozen=True)
class Capacity:
    """The room to make for a search. With no windows, plans can be valued and their streams tuned, but not annealed."""

    chains: int = 1
    windows: int = 0
    particles: int = 0
    largest_move: int = 0  # blocks
    loss_samples: int = 1000


class Memory:
    def __init__(
        self, problem: Problem, clusterings: list[Clustering], device: Device, precision: str, capacity: Capacity
    ) -> None:
        self.device = device
        self.target = device.target(precision, problem.scenarios)
        self.flow = FlowGraph(problem.spec, problem.calendar, problem.network)
        self.sizes = _sizes(problem, self.flow, self.target, capacity)
        if (needed := bytes_needed(problem, self.target, capacity)) > (free := device.free_bytes()):
            raise DeviceTooSmall(
                f"the study needs {needed / 1e9:.3g} GB on {device.description}, which has {free / 1e9:.3g} GB "
                "to give. Use fewer realizations, larger blocks or a device with more memory."
            )
        self._launcher = device.compile(kernel_source(self.flow, self.target))
        self._arrays = {
            name: device.zeros(field.shape(self.sizes), field.dtype(self.target)) for name, field in FIELDS.items()
        }
        self._argument = Arrays(
            **{f"{name}_": device.address(array) for name, array in self._arrays.items()},
            **{size: self.sizes[size] for size in layout.SIZES},
        )
        self.quantum = quanta(problem, self.flow, precision)
        for blocks, chunk in block_chunks(problem, clusterings, self.flow, self.target, self.quantum):
            for name, values in chunk.items():
                self.write(name, values, blocks)
        small = (
            flow_arrays(problem, self.flow, self.quantum, self.target.width)
            | lattice_arrays(problem)
            | choice_arrays(problem)
        )
        for name, values in small.items():
            self.write(name, values)

    def launch(self, kernel: str, tasks: int, launch: Launch) -> None:
        self._launcher(kernel, tasks, self._argument, launch)

    def write(self, name: str, values: Any, part: int | slice = slice(None)) -> None:
        """`part` indexes the first axis."""
        array = self._arrays[name][part]
        if array.size:
            with np.errstate(over="ignore"):  # a limit beyond float32 is no limit
                self.device.upload(array, np.ascontiguousarray(np.broadcast_to(values, array.shape), array.dtype))

    def read(self, name: str, part: int | slice = slice(None)) -> Array:
        array = self._arrays[name][part]
        return self.device.download(array) if array.size else np.zeros(array.shape, array.dtype)

    def copy(self, name: str, source: int, to: int | slice) -> None:
        """Along the first axis, within the device."""
        if (copies := self._arrays[name][to]).size:
            self.device.copy(copies, self._arrays[name][source])


def bytes_needed(problem: Problem, target: Target, capacity: Capacity) -> int:
    sizes = _sizes(problem, FlowGraph(problem.spec, problem.calendar, problem.network), target, capacity)
    return sum(field.bytes(sizes, target) for field in FIELDS.values())


def _sizes(problem: Problem, flow: FlowGraph, target: Target, capacity: Capacity) -> dict[str, int]:
    return constants(flow, target) | {
        "blocks": problem.blocks,
        "arc_starts": problem.blocks + 1,
        "cells": int(first_cells(problem)[-1]),
        "arcs": sum(len(deposit.precedence.lower) for deposit in problem.deposits),
        "pattern_steps": max(len(deposit.precedence.pattern) for deposit in problem.deposits),
        "periods": problem.periods,
        "dates": problem.periods + 1,
        "packs": -(-problem.scenarios // target.width),
        "clusters": len(problem.network.clusters),
        "totals": len(problem.network.clusters) + len(problem.network.routes) * bool(problem.network.per_block),
        "offers": len(purchase_offers(problem)),
        "chains": capacity.chains,
        "slots": capacity.chains + 1,
        "windows": capacity.windows,
        "particles": capacity.particles,
        "largest_move": capacity.largest_move,
        "hash_slots": max(1 << (2 * capacity.largest_move - 1).bit_length(), 16),
        "loss_samples": capacity.loss_samples,
    }
