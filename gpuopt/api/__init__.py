"""A function for each task. The command line calls these same functions, and docs/python.md describes them."""

from gpuopt.api.comparisons import compare, scenario_curve
from gpuopt.api.first_study import init_study
from gpuopt.api.nested_pits import Pits, pits
from gpuopt.api.operating import operate
from gpuopt.api.planning import evaluate, optimize
from gpuopt.api.result import Result
from gpuopt.api.survey import check
from gpuopt.errors import GpuoptError
from gpuopt.report.write import write_report
from gpuopt.search.budget import Progress
from gpuopt.study.load import Study, load_study

__all__ = [
    "GpuoptError",
    "Pits",
    "Progress",
    "Result",
    "Study",
    "check",
    "compare",
    "evaluate",
    "init_study",
    "load_study",
    "operate",
    "optimize",
    "pits",
    "scenario_curve",
    "write_report",
]
