"""The task that reads a study and describes it, without planning."""

from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.api.reading import read_problem
from gpuopt.api.settings import checked
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.engine.capacity import bytes_needed
from gpuopt.blocks.grid import Grid, turned
from gpuopt.blocks.slopes import slope_achieved
from gpuopt.bound.lagrangian.lagrangian import bound_bytes
from gpuopt.bound.pits import nested_pits
from gpuopt.diagnostics.outcome import warn_of_pit
from gpuopt.expressions.arithmetic import compute
from gpuopt.loading.study import Study
from gpuopt.model.linearity import nonlinearity, why_no_bound
from gpuopt.plans.risk import exceedances
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.haul_effects import why_hauls_may_gain
from gpuopt.problem.problem import Problem
from gpuopt.problem.summary import inventory
from gpuopt.report.ground import write_ground_page
from gpuopt.search.default.solver import DefaultSolver
from gpuopt.search.recourse.choice import program_for
from gpuopt.search.solve import search_precision
from gpuopt.storage.claims import require_unclaimed
from gpuopt.support.machine import usable_cores
from gpuopt.support.warnings import collected, collecting

_PROGRAM_BYTES = 300_000_000  # Python and the libraries


@collecting()
def check(study: Study, *, threads: int | None = None, drawing: str | Path | None = None) -> dict[str, Any]:
    """Read a study's blocks, and return what a planner should compare with their own figures.

    A fault raises GpuoptError. docs/reference/python.md lists the keys. If the study has a topography or surveys,
    they are drawn over the model in the HTML file `drawing`.
    """
    threads = checked(threads=threads).threads
    problem = read_problem(study, threads)
    if not nonlinearity(problem.model):
        pits = nested_pits(problem, [], cores := threads or usable_cores())
        warn_of_pit(problem, pits, cores)
    if drawing and any(deposit.geometry.surfaces for deposit in problem.deposits):
        require_unclaimed(Path(drawing).parent)
        write_ground_page(Path(drawing), problem, collected())
    return model_summary(problem)


def model_summary(problem: Problem) -> dict[str, Any]:
    return {
        "task": "check",
        "warnings": collected(),
        "mines": {deposit.name: _mine_figures(problem, deposit) for deposit in problem.deposits},
        "scenarios": problem.scenarios,
        "held_out_scenarios": problem.held_out.scenarios if problem.held_out else 0,
        "periods": problem.periods,
        "gigabytes": _bytes_to_optimize(problem) / 1e9,
        "no_bound": why_no_bound(problem.model) or why_hauls_may_gain(problem),
    }


def _mine_figures(problem: Problem, deposit: Deposit) -> dict[str, Any]:
    mine, grid, materials = problem.spec.mines[deposit.name], deposit.geometry.grid, []
    for material, name, values in inventory(problem, deposit):
        p10, _, p90 = exceedances(values).tolist()
        materials.append({"material": material, "figure": name, "mean": float(values.mean()), "p90": p90, "p10": p10})
    totals = dict(
        zip(problem.spec.attributes, deposit.amounts.sum(axis=2, dtype=np.float64).mean(axis=0).tolist(), strict=True)
    )
    return {
        "blocks": len(deposit.rows) - deposit.air_blocks,
        "realizations": mine.realizations,
        "totals": totals,
        "grades": {
            name: {"value": float(compute(grade.value.term, totals.__getitem__)), "unit": grade.unit}
            for name, grade in (problem.spec.report.grades or {}).items()
        },
        "grid": grid and _grid_figures(grid),
        "slope_achieved": list(slope_achieved(grid, deposit.slope)) if grid and deposit.slope else None,
        "materials": materials,
    }


def _grid_figures(grid: Grid) -> dict[str, Any]:
    corner = turned(np.array(grid.corner), -grid.rotation).round(3).tolist()
    return {
        "cells": grid.shape[::-1].tolist(),
        "block_size": list(grid.size),
        "corner": corner,
        "rotation": grid.rotation,
    }


def _bytes_to_optimize(problem: Problem) -> float:
    """With the default solver, on the CPU."""
    deposits = [*problem.deposits, *(problem.held_out.deposits if problem.held_out else ())]
    cpu, precision = Cpu(), search_precision(problem, "auto")
    search = bytes_needed(program_for(problem), cpu, precision, DefaultSolver().capacity(problem, cpu, precision))
    if problem.spec.has_pushbacks:  # each candidate that runs beside the others has an engine of its own
        search *= 1 + min(cpu.workers, DefaultSolver.parameters.pushbacks.most_evaluators)
    return _PROGRAM_BYTES + sum(deposit.amounts.nbytes for deposit in deposits) + search + bound_bytes(problem)
