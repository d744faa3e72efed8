"""Dividing the machine among the searches of a batch."""

import logging

from gpuopt.backend.devices.joint_launches import MOST_PARTS
from gpuopt.backend.engine.block_arrays import can_share_blocks
from gpuopt.backend.engine.capacity import Capacity, bytes_needed
from gpuopt.bound.lagrangian.lagrangian import bound_bytes
from gpuopt.hardware.choice import Hardware
from gpuopt.problem.problem import Problem
from gpuopt.search.recourse.choice import program_for
from gpuopt.search.solve import Search
from gpuopt.support.machine import spare_bytes

_GPU_SEARCHES_PER_THREAD = 4  # each has a bound to prove and a plan to save, on the CPU
_GPU_ROOM = 2  # times the least that a search needs, so that it has moves enough for a round


def parts_for(problem: Problem, search: Search, hardware: Hardware, jobs: int) -> list[Hardware]:
    """A part of the machine for each search that can run at once, if all are like this one."""
    device, program = hardware.device, program_for(problem)
    wanted = min(jobs, hardware.threads)
    if not (device.is_host or problem.spec.has_pushbacks):  # pushbacks are searched on the CPU
        wanted = min(jobs, _GPU_SEARCHES_PER_THREAD * hardware.threads, MOST_PARTS)
    # While one job searches, the last is saved, which takes about a copy of the amounts.
    least = bytes_needed(program, device, search.precision, Capacity())
    amounts = sum(each.nbytes for each in problem.amounts)
    room = spare_bytes() / (bound_bytes(problem) + amounts + (0 if can_share_blocks(program) else least + 2 * amounts))
    room = room if device.is_host else min(room, device.free_bytes() / _GPU_ROOM / least)
    if (count := max(int(min(wanted, room)), 1)) < wanted:
        logging.getLogger(__name__).info(
            "The memory holds %d of these searches at once, so the other %d jobs run in %d batches",
            *(count, jobs, -(-jobs // count)),
        )
    return hardware.divided(count)
