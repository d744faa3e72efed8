"""A function for each task. The command line calls these same functions, and docs/reference/python.md describes
them."""

from gpuopt.api.advancing import advance
from gpuopt.api.checking import check
from gpuopt.api.comparisons import compare, scenario_curve
from gpuopt.api.differences import diff
from gpuopt.api.drafting import init_study
from gpuopt.api.evaluating import evaluate
from gpuopt.api.nested_pits import Pits, pits
from gpuopt.api.operating import operate
from gpuopt.api.optimizing import optimize
from gpuopt.api.reading import load_study
from gpuopt.api.reporting import write_report
from gpuopt.api.result import Result
from gpuopt.api.sensitivities import sensitivity
from gpuopt.loading.study import Study
from gpuopt.search.run.budget import Progress
from gpuopt.support.errors import GpuoptError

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
