"""The time to a plan of a given quality, for three jobs: on the CPU, or on a GPU if there is one."""

import argparse
from collections.abc import Iterable, Sequence
from typing import Any

from bench.gpu.jobs import JOBS, Job, attempts
from bench.harness.output import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backends", nargs="+", choices=["cpu", "cuda"], default=["cpu"])
    add_job_arguments(parser)


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--cores", type=int, default=2, help="with either back end; 0 for all")
    parser.add_argument("--limits", type=float, nargs="+", help="the time limits to try, in place of each job's own")


def run(arguments: argparse.Namespace) -> bool:
    found = time_to_quality(
        [JOBS[each] for each in arguments.jobs], arguments.backends, arguments.cores, arguments.limits
    )
    return all(each["seconds"] for by_backend in found.values() for each in by_backend.values())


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
