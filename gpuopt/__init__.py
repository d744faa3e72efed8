"""Stochastic life-of-mine planning for open-pit mining complexes.

The names in `__all__` are the public API. Every submodule is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpuopt.api import GpuoptError, Progress, Result, Study, evaluate, load_study, optimize

__all__ = ["GpuoptError", "Progress", "Result", "Study", "evaluate", "load_study", "optimize"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that --help does not wait for NumPy, SciPy and Arrow.
    if name not in __all__:
        raise AttributeError(f"module 'gpuopt' has no attribute '{name}'")
    return getattr(import_module("gpuopt.api"), name)
