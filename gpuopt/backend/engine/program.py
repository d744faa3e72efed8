"""A problem's kernels, as a recourse completes them. Each recourse has a subclass."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

from gpuopt.backend.codegen.coefficients import NO_COEFFICIENTS, Coefficients, coefficients_of, is_linear_in_rock
from gpuopt.backend.codegen.flow import flow_graph
from gpuopt.backend.codegen.layout import RECOURSE_AXES, Target
from gpuopt.backend.codegen.source import RecourseCode, constants, kernel_source
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Array, Floats


class Program(ABC):
    """What the kernels are generated from, for any device."""

    most_chains: ClassVar[int] = 256  # the host has work for each at every step

    def __init__(self, problem: Problem) -> None:
        self.problem, self.flow = problem, flow_graph(problem.model)
        self.is_linear = is_linear_in_rock(self.flow)

    @property
    @abstractmethod
    def code(self) -> RecourseCode: ...

    @cached_property
    def coefficients(self) -> Coefficients:
        return coefficients_of(self.flow) if self.is_linear else NO_COEFFICIENTS

    def source(self, target: Target) -> str:
        return kernel_source(self.flow, self.coefficients, self.code, target)

    def constants(self, target: Target) -> dict[str, int]:
        """The sizes that are compiled in."""
        return constants(self.flow, self.coefficients, self.code, target)

    def own_axes(self, tasks: int) -> dict[str, int]:
        """The lengths of the recourse's own axes, if its kernels are to run so many tasks at once."""
        return dict.fromkeys(RECOURSE_AXES, 0)

    def own_arrays(self, clusterings: list[Clustering] | None, quantum: Floats) -> dict[str, Array]:
        """What the recourse's kernels read besides. With no `clusterings`, the blocks are left out."""
        return {}
