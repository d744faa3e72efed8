"""The host's part of a GPU's work, timed through the real CuPy over a driver that runs no kernel."""

from typing import Any

from gpuopt.backend.codegen.source import kernels_in
from gpuopt.backend.devices.cuda import Cuda, Shape
from tests.helpers.emulator.driver import install_idle_driver


class IdleGpu(Cuda):
    """Make one in a process of its own, before CuPy is imported. What it computes is meaningless."""

    def __init__(self, shape: Shape) -> None:
        self._driver = install_idle_driver()
        super().__init__(0)
        self.shape = shape

    def kernels(self, source: str) -> dict[str, Any]:
        """Empty ones, which cost as much to launch."""
        empty = (f'extern "C" __global__ void gpuopt_{name}() {{}}\nKERNEL({name})\n' for name in kernels_in(source))
        return super().kernels("#define KERNEL(name)\n" + "".join(empty))
