"""Stochastic life-of-mine planning for open-pit mining complexes.

The names in `__all__` are the public API. Every submodule is private and may change.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpuopt.api import (
        GpuoptError,
        Pits,
        Progress,
        Result,
        Study,
        advance,
        check,
        compare,
        diff,
        evaluate,
        init_study,
        load_study,
        operate,
        optimize,
        pits,
        scenario_curve,
        sensitivity,
        write_report,
    )

__all__ = [
    "GpuoptError",
    "Pits",
    "Progress",
    "Result",
    "Study",
    "advance",
    "check",
    "compare",
    "diff",
    "evaluate",
    "init_study",
    "load_study",
    "operate",
    "optimize",
    "pits",
    "scenario_curve",
    "sensitivity",
    "write_report",
]

# In a checkout, conf/ and kernels/ lie beside the package, which hides any installed copy from `python -m`.
if not (Path(__file__).parent / "kernels").is_dir():
    __path__.append(str(Path(__file__).parent.parent))


def __getattr__(name: str) -> Any:
    # Imported on first use, so that --help does not wait for NumPy, SciPy and Arrow.
    if name not in __all__:
        raise AttributeError(f"module 'gpuopt' has no attribute '{name}'")
    return getattr(import_module("gpuopt.api"), name)


def __dir__() -> list[str]:
    return __all__
