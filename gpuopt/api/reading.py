"""How every task begins: the study is checked for sense, and its blocks are read."""

from itertools import chain

from gpuopt.diagnostics.blocks import odd_blocks
from gpuopt.diagnostics.depth import upside_down
from gpuopt.diagnostics.figures import odd_figures
from gpuopt.diagnostics.unused import unused_parts
from gpuopt.loading.study import Study
from gpuopt.problem.problem import Problem, build_problem
from gpuopt.study.calendar import Calendar
from gpuopt.support.machine import give_back_memory
from gpuopt.support.warnings import warn


def read_problem(study: Study, threads: int | None) -> Problem:
    for doubt in study.spec.doubts:
        warn(f"{study.source}: {doubt} (From 'doubts': delete it there once it is settled.)")
    calendar = Calendar(study.spec)
    for doubt in chain(unused_parts(study.spec, calendar), odd_figures(study.spec, calendar)):
        warn(f"{study.source}: {doubt}")
    problem = build_problem(study, threads)
    for doubt in chain(odd_blocks(problem), upside_down(problem)):
        warn(f"{study.source}: {doubt}")
    give_back_memory()
    return problem
