"""Reading and preparing 1.3 million blocks with 30 realizations, and a tenth of that."""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

from bench.copper import copper_study, engine_for
from bench.output import Goal, peak_gigabytes, print_goals, print_table
from gpuopt.backend.cpu import Cpu
from gpuopt.model.clusters import cluster_deposit
from gpuopt.model.deposit import block_file
from gpuopt.model.problem import build_problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(arguments: argparse.Namespace) -> bool:
    figures = []
    for scale in (1, 10):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
            pool.submit(_generate, scale).result()
            figures.append(pool.submit(_prepare, scale).result())
    print_table(["Blocks", "Seconds", "GB"], [[f"{n:,}", f"{seconds:.0f}", f"{gb:.2f}"] for n, seconds, gb in figures])
    (_, few_seconds, few_gigabytes), (_, seconds, gigabytes) = figures
    return print_goals(
        [
            Goal("Seconds", seconds, 120, at_most=True),
            Goal("GB", gigabytes, 8, at_most=True),
            Goal("Time against a tenth of the blocks", seconds / few_seconds, 12, at_most=True),
            Goal("Memory against a tenth of the blocks", gigabytes / few_gigabytes, 10, at_most=True),
        ]
    )


def _generate(scale: int) -> None:
    study = copper_study(scale)
    block_file(study, study.spec.mines["pit"])


def _prepare(scale: int) -> tuple[int, float, float]:
    """From the file to the kernels' arrays, with slopes and clusters."""
    started = time.perf_counter()
    problem = build_problem(copper_study(scale))
    engine_for(problem, [cluster_deposit(problem.spec, deposit) for deposit in problem.deposits], Cpu(), "float32")
    return problem.blocks, time.perf_counter() - started, peak_gigabytes()
