"""How every task begins: the study is checked for sense, and its blocks are read."""

from itertools import chain

from gpuopt.doubts import warn
from gpuopt.machine import give_back_memory
from gpuopt.model.problem import Problem, build_problem
from gpuopt.sense.blocks import odd_blocks
from gpuopt.sense.depth import upside_down
from gpuopt.sense.figures import odd_figures
from gpuopt.sense.unused import unused_parts
from gpuopt.study.calendar import Calendar
from gpuopt.study.load import Study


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
