"""A GPU's search on the CPU: the same kernels, launches and rounds, at a speed that lets a whole annealing run be
run."""

from dataclasses import replace

from gpuopt.backend.codegen.layout import Target
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.devices.cuda import Shape


class Replay(Cpu):
    """It plans as a GPU of this shape would. Only the order of floating-point sums differs."""

    def __init__(self, shape: Shape, threads: int | None = None) -> None:
        super().__init__(threads)
        self.shape = shape

    def teams(self, scenarios: int) -> int:
        return self.shape.teams(scenarios)

    def target(self, precision: str, scenarios: int) -> Target:
        return replace(super().target(precision, scenarios), in_rounds=True)
