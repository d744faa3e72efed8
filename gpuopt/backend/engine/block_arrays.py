"""The blocks on a device. They take most of a search's memory, so engines share them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gpuopt.backend.codegen.layout import BLOCK_FIELDS, FIELDS, Target
from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.packing import block_chunks, quanta
from gpuopt.backend.engine.program import Program
from gpuopt.problem.clusters import Clustering
from gpuopt.support.arrays import Floats
from gpuopt.support.machine import usable_cores

_MOST_PACKING_THREADS = 8


@dataclass(frozen=True)
class BlockArrays:
    arrays: dict[str, Any]  # BLOCK_FIELDS, on the device
    quantum: Floats  # the unit of each attribute's amounts


def can_share_blocks(program: Program) -> bool:
    """Amounts that follow the hauls are written anew for each design."""
    return not any(deposit.haulage for deposit in program.problem.deposits)


def block_arrays(
    program: Program,
    clusterings: list[Clustering],
    device: Device,
    target: Target,
    sizes: dict[str, int],
    require_room: Callable[[], None],
) -> BlockArrays:
    """Those of an earlier plan of the batch, if they suit this one. Otherwise they are made, if there is room."""
    problem, flow = program.problem, program.flow

    def uploaded() -> BlockArrays:
        require_room()
        quantum = quanta(problem, flow, target.precision)
        arrays = {name: device.zeros(FIELDS[name].shape(sizes), FIELDS[name].dtype(target)) for name in BLOCK_FIELDS}
        threads = min(device.teams(1) if device.is_host else usable_cores(), _MOST_PACKING_THREADS)
        for blocks, chunk in block_chunks(problem, clusterings, flow, target, quantum, threads):
            for name, values in chunk.items():
                if values.size:
                    device.upload(arrays[name][blocks], values.astype(arrays[name].dtype, copy=False))
        device.wait()  # other queues will read them
        return BlockArrays(arrays, quantum)

    if not can_share_blocks(program):
        return uploaded()
    piles = tuple(each.tobytes() for each in problem.model.initial_piles.values())
    key = "blocks", device.memory_name, target, tuple(flow.inputs.attributes), problem.realization.tobytes(), piles
    return problem.shared.once(key, [*problem.amounts, *clusterings], uploaded)
