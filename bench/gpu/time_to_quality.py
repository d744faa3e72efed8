"""The time to a plan of a given quality, for three jobs: on the CPU, and on a GPU or as an estimate for one."""

import argparse
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from typing import Any

from bench.gpu.job_estimates import print_estimates
from bench.gpu.jobs import JOBS, Attempt, Job, attempts
from bench.harness.output import print_table
from gpuopt import GpuoptError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backends", nargs="+", choices=["cpu", "cuda"], default=["cpu"])
    parser.add_argument("--estimate", action="store_true", help="from the CPU's time, that with a GPU; it needs none")
    add_job_arguments(parser)


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--cores", type=int, default=2, help="with either back end; 0 for all")
    parser.add_argument("--limits", type=float, nargs="+", help="the time limits to try, in place of each job's own")


def run(arguments: argparse.Namespace) -> bool:
    if arguments.estimate and not (find_spec("cupy") and "cpu" in arguments.backends):
        raise GpuoptError("--estimate needs the back end cpu, and CuPy. Install gpuopt with its dev extra.")
    found = time_to_quality(
        [JOBS[each] for each in arguments.jobs], arguments.backends, arguments.cores, arguments.limits
    )
    is_reached = all(each["seconds"] for by_backend in found.values() for each in by_backend.values())
    if not arguments.estimate:
        return is_reached
    on_cpu = {name: Attempt(**each["cpu"]["attempts"][-1]) for name, each in found.items()}
    return print_estimates(on_cpu, arguments.cores) and is_reached


def time_to_quality(
    jobs: Iterable[Job], backends: Sequence[str], cores: int, limits: Sequence[float] | None
) -> dict[str, dict[str, Any]]:
    """By job and back end: the seconds, or None if no limit was enough, and every attempt."""
    found: dict[str, dict[str, Any]] = {}
    rows = []
    for job in jobs:
        for backend in backends:
            tried = attempts(job, backend, cores, limits)
            seconds = tried[-1].seconds if tried[-1].meets(job) else None
            found.setdefault(job.name, {})[backend] = {"seconds": seconds, "attempts": [e._asdict() for e in tried]}
            for each in tried:
                figures = f"{each.seconds:.0f}", f"{each.held_out / job.recorded:.2%}", f"{each.gap:.1%}"
                rows.append([job.name, backend, f"{each.limit:g}", *figures, f"{each.moves / 1e6:,.1f}"])
    print_table(["Job", "Back end", "Limit", "Seconds in all", "Of the recorded value", "Gap", "Million moves"], rows)
    return found
