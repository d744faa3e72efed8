"""A search on the faster back end, which the CPU carries on if a GPU fails."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from gpuopt.backend.devices.device import Device
from gpuopt.hardware.choice import Hardware
from gpuopt.hardware.throughput import moves_per_second, throughput_key
from gpuopt.problem.clusters import Clustering, KMeansFit
from gpuopt.problem.problem import Problem
from gpuopt.search.run.snapshot import Snapshot
from gpuopt.search.solve import Outcome, Search, solve
from gpuopt.search.solver import Solver


def searched(problem: Problem, search: Search, hardware: Hardware) -> tuple[Outcome, str]:
    """The outcome, and the back end that it ended on. If a GPU fails, the CPU goes on from the last snapshot."""
    latest = search.saved

    def clustered(fit: KMeansFit) -> list[Clustering]:
        known = latest.best.plan if latest else search.start_plan
        if not known:
            return problem.clusterings(fit)
        return problem.joined([each.centres for each in known.clusterings], known.clusterings)

    def save(snapshot: Snapshot) -> None:
        nonlocal latest
        latest = snapshot
        if search.watchers.save:
            search.watchers.save(snapshot)

    def search_on(device: Device) -> tuple[Outcome, str]:
        watchers = search.watchers if device.is_host else replace(search.watchers, save=save)
        resumed = replace(search, watchers=watchers, saved=latest)
        return solve(problem, clustered(device.fit_clusters), device, resumed), device.name

    choose_the_faster(problem, clustered, search.solver, search.precision, hardware)
    return hardware.run(search_on)


def choose_the_faster(
    problem: Problem,
    clustered: Callable[[KMeansFit], list[Clustering]],
    solver: Solver,
    precision: str,
    hardware: Hardware,
) -> None:
    hardware.take_the_faster(
        partial(throughput_key, problem, solver, precision),
        lambda device: moves_per_second(problem, clustered(device.fit_clusters), solver, precision, device),
    )
