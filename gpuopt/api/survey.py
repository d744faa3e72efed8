"""The task that reads a study and describes it, without planning."""

from typing import Any

from gpuopt.api.settings import checked
from gpuopt.backend.capacity import bytes_needed
from gpuopt.backend.cpu import Cpu
from gpuopt.blocks.slopes import slope_achieved
from gpuopt.bound.linearity import nonlinearity
from gpuopt.bound.pits import nested_pits
from gpuopt.machine import usable_cores
from gpuopt.model.deposit import Deposit
from gpuopt.model.problem import Problem, build_problem
from gpuopt.model.risk import exceedances
from gpuopt.model.survey import inventory, warn_of_open_sides
from gpuopt.search.default.relaxed_start import bound_bytes
from gpuopt.search.default.solver import DefaultSolver
from gpuopt.search.solve import search_precision
from gpuopt.study.load import Study

_PROGRAM_BYTES = 300_000_000  # Python and the libraries


def check(study: Study, *, threads: int | None = None) -> dict[str, Any]:
    """Read a study's blocks, and return what a planner should compare with their own figures.

    A fault raises GpuoptError, and warnings go to the logger `gpuopt`. docs/python.md lists the keys.
    """
    threads = checked(threads=threads).threads
    problem = build_problem(study, threads)
    if not (no_bound := nonlinearity(problem.spec)):
        warn_of_open_sides(problem, nested_pits(problem, [], threads or usable_cores()).is_ultimate)
    return {
        "task": "check",
        "mines": {deposit.name: _mine_figures(problem, deposit) for deposit in problem.deposits},
        "scenarios": problem.scenarios,
        "held_out_scenarios": problem.held_out.scenarios if problem.held_out else 0,
        "periods": problem.periods,
        "gigabytes": _bytes_to_optimize(problem) / 1e9,
        "no_bound": no_bound,
    }


def _mine_figures(problem: Problem, deposit: Deposit) -> dict[str, Any]:
    mine, grid, materials = problem.spec.mines[deposit.name], deposit.geometry.grid, []
    for material, name, values in inventory(problem, deposit):
        p10, _, p90 = exceedances(values).tolist()
        materials.append({"material": material, "figure": name, "mean": float(values.mean()), "p90": p90, "p10": p10})
    return {
        "blocks": len(deposit.rows),
        "realizations": mine.realizations,
        "totals": dict(zip(problem.spec.attributes, deposit.amounts.sum(axis=2).mean(axis=0).tolist(), strict=True)),
        "grid": grid and {"cells": grid.shape[::-1].tolist(), "block_size": list(grid.size)},
        "slope_achieved": list(slope_achieved(grid, mine.slope)) if grid and mine.slope else None,
        "materials": materials,
    }


def _bytes_to_optimize(problem: Problem) -> float:
    """With the default solver, on the CPU."""
    deposits = [*problem.deposits, *(problem.held_out.deposits if problem.held_out else ())]
    cpu, precision = Cpu(), search_precision(problem, "auto")
    search = bytes_needed(problem, cpu, precision, DefaultSolver().capacity(problem, cpu, precision))
    if problem.spec.has_pushbacks:  # each trial that runs beside the others has an engine of its own
        search *= 1 + min(cpu.workers, DefaultSolver.parameters.pushbacks.most_workshops)
    return _PROGRAM_BYTES + sum(deposit.amounts.nbytes for deposit in deposits) + search + bound_bytes(problem)
