"""The three jobs by which a GPU is judged, and the time that each takes to reach its recorded quality."""

import statistics
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bench.harness.checkouts import experiment
from bench.harness.commands import price_sweep, timed_command
from gpuopt.blocks.synthetic import LAYOUTS, write_porphyry
from gpuopt.support.cache import cached

QUALITY = 0.999  # of the recorded objective


@dataclass(frozen=True)
class Job:
    name: str
    settings: Callable[[], list[str]]
    changes: Callable[[], dict[str, Any]]  # that those make to the copper study, but for a sweep's prices
    recorded: float  # the mean held-out objective of its plans
    limits: Sequence[float]  # rising
    shorter: Callable[[], list[str]] | None = None  # settings that fill the same caches sooner


class Attempt(NamedTuple):
    limit: float
    seconds: float  # from the command to its last run folder
    held_out: float
    gap: float  # the mean
    moves: int

    def meets(self, job: Job) -> bool:
        return self.held_out >= QUALITY * job.recorded


def _many_scenarios() -> dict[str, Any]:
    """The keys of copper's mine."""
    layout = replace(LAYOUTS["porphyry"], realizations=320)
    blocks = cached(f"deposits/porphyry-{layout.realizations}-realizations.parquet", partial(write_porphyry, layout))
    return {"synthetic": None, "blocks": str(blocks), "realizations": 300}


def _scenarios() -> list[str]:
    changes = {key: "null" if each is None else each for key, each in _many_scenarios().items()}
    return ["+experiment=copper", *(f"++study.mines.pit.{key}={each}" for key, each in changes.items())]


def _sweep(prices: int = 32) -> list[str]:
    return [*price_sweep(np.linspace(2.3, 3.85, prices).tolist()), "+launcher=batch"]


def _pushbacks() -> list[str]:
    return ["+experiment=copper_pushbacks", "++study.operation=rule"]


# They were recorded on two cores of an AMD EPYC, with the time limits 4.5, 60 and 80.
JOBS = {
    job.name: job
    for job in (
        Job("sweep", _sweep, dict, 7_038_987_215, (2.25, 4.5, 9, 18), partial(_sweep, 2)),
        Job(
            "pushbacks",
            _pushbacks,
            lambda: experiment("copper_pushbacks") | {"operation": "rule"},
            6_270_059_202,
            (30, 60, 120, 240),
        ),
        Job(
            "scenarios",
            _scenarios,
            lambda: {"mines": {"pit": _many_scenarios()}},
            6_623_298_665,
            (20, 40, 80, 160, 320),
        ),
    )
}


def attempts(job: Job, backend: str, cores: int, limits: Sequence[float] | None) -> list[Attempt]:
    """A search paces itself by its limit and peaks at its end, so each limit is a run of its own. They end with the
    first that meets the quality."""
    found, settings = list[Attempt](), [*job.settings(), f"backend={backend}"]
    timed_command([*(job.shorter or job.settings)(), f"backend={backend}", "iterations=1"])  # fills the caches
    for limit in limits or job.limits:
        seconds, _, summaries = timed_command([*settings, f"time_limit={limit:g}"], cores=cores)
        held_out = statistics.fmean(each["held_out"]["objective"] for each in summaries)
        gap = statistics.fmean(each["gap"] for each in summaries)
        found.append(Attempt(limit, seconds, held_out, gap, sum(each["moves"] for each in summaries)))
        print(job.name, backend, cores or "all", "cores:", found[-1], file=sys.stderr, flush=True)
        if found[-1].meets(job):
            break
    return found
