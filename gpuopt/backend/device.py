"""What the engine needs of the hardware."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from gpuopt.arrays import Array
from gpuopt.backend.layout import Arrays, Launch, Target

Launcher = Callable[[str, int, Arrays, Launch], None]  # kernel, tasks, and its two arguments


class Device(Protocol):
    name: str
    windows: int  # how many windows keep it busy

    def target(self, precision: str, scenarios: int) -> Target: ...

    def compile(self, source: str) -> Launcher: ...

    def zeros(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any: ...

    def address(self, array: Any) -> int: ...

    def upload(self, array: Any, values: Array) -> None:
        """`values` has the shape and type of `array`, and both are contiguous."""

    def download(self, array: Any) -> Array: ...
