"""How every task begins: the study is checked for likely mistakes, and its blocks are read."""

from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from gpuopt.batching.member import current_member
from gpuopt.diagnostics.blocks import odd_blocks
from gpuopt.diagnostics.depth import upside_down
from gpuopt.diagnostics.figures import odd_figures
from gpuopt.diagnostics.protected import stopped_phases
from gpuopt.diagnostics.unused import unused_parts
from gpuopt.loading.study import Study, read_study
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem, build_problem, with_blocks_of
from gpuopt.pushbacks.design_constraints import impossible_constraint
from gpuopt.search.recourse.choice import require_recourse
from gpuopt.storage.read_departure import with_departure
from gpuopt.support.errors import GpuoptError
from gpuopt.support.machine import give_back_memory
from gpuopt.support.warnings import warn


def load_study(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read a study file, or a MineLib instance by its extension.

    `overrides` is nested as the file is, such as `{"constants": {"cu_price": 3.5}}`.
    """
    study = read_study(Path(path), overrides)
    require_recourse(study)
    return study


def study_of_run(folder: Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """The study in a run's folder."""
    if not (folder / "study.yaml").is_file():
        raise GpuoptError(f"{folder}: it has no study.yaml. Give a finished run's folder, or add study_file=FILE.")
    return load_study(folder / "study.yaml", overrides)


def read_problem(study: Study, threads: int | None, known: Deposit | None = None) -> Problem:
    """`known` is the blocks of a first study, if they have been read already."""
    require_recourse(study)
    for warning in study.warnings:
        warn(warning)
    for warning in study.spec.doubts:
        warn(f"{study.source}: {warning} (From 'doubts': delete it there once it is settled.)")
    for warning in chain(unused_parts(study.model), odd_figures(study.spec, study.model.calendar)):
        warn(f"{study.source}: {warning}")
    problem = with_blocks_of(study, known) if known else build_problem(study, threads, current_member().shared)
    problem = with_departure(problem)
    for _, deposit, _ in problem.mines_with_pushbacks():
        if fault := impossible_constraint(
            deposit, problem.periods, list(study.spec.attributes).index(study.spec.tonnage)
        ):
            raise GpuoptError(f"{study.source}: mines.{deposit.name}.pushbacks: {fault}")
    for warning in chain(odd_blocks(problem), upside_down(problem), stopped_phases(problem)):
        warn(f"{study.source}: {warning}")
    give_back_memory()
    return problem
