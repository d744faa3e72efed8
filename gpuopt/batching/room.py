"""How many of a batch's searches the machine can run at once."""

import logging

from gpuopt.backend.devices.joint_launches import MOST_PARTS
from gpuopt.backend.engine.block_arrays import can_share_blocks
from gpuopt.backend.engine.capacity import Capacity, bytes_needed
from gpuopt.bound.lagrangian.lagrangian import bound_bytes
from gpuopt.hardware.choice import Hardware
from gpuopt.problem.problem import Problem
from gpuopt.search.recourse.choice import program_for
from gpuopt.support.machine import spare_bytes

_GPU_SEARCHES_PER_THREAD = 2  # each has a bound to prove and a plan to save, on the CPU
_GPU_ROOM = 2  # times the least that a search needs, so that it has moves enough for a round


def searches_at_once(problem: Problem, precision: str, hardware: Hardware, jobs: int) -> int:
    """If all are like this problem's."""
    device, program = hardware.device, program_for(problem)
    wanted = min(jobs, hardware.threads)
    if not (device.is_host or problem.spec.has_pushbacks):  # pushbacks are searched on the CPU
        wanted = min(jobs, _GPU_SEARCHES_PER_THREAD * hardware.threads, MOST_PARTS)
    # While one job searches, the last is saved, which takes about a copy of the amounts.
    least = bytes_needed(program, device, precision, Capacity())
    amounts = sum(each.nbytes for each in problem.amounts)
    each = bound_bytes(problem) + amounts + (0 if can_share_blocks(program) else least + 2 * amounts)
    room = min(
        (spare_bytes() - 2 * least) / each, wanted if device.is_host else device.free_bytes() / _GPU_ROOM / least
    )
    if (count := max(int(min(wanted, room)), 1)) < wanted:
        logging.getLogger(__name__).info(
            "The memory holds only %d of these searches at once, so the %d jobs run in %d batches",
            *(count, jobs, -(-jobs // count)),
        )
    return count
