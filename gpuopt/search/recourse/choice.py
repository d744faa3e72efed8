"""The one place where the recourse is chosen."""

from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.engine import Engine
from gpuopt.backend.engine.program import Program
from gpuopt.loading.study import Study
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.search.recourse.operating_rule.learning import RuleRecourse
from gpuopt.search.recourse.perfect_foresight import PerfectForesight
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.study.schema import Spec
from gpuopt.support.errors import GpuoptError

RECOURSES: dict[str, Recourse] = {"fitted": PerfectForesight(), "rule": RuleRecourse()}  # by the key `operation`


def recourse_for(spec: Spec) -> Recourse:
    return RECOURSES[spec.operation]


def require_recourse(study: Study) -> None:
    """Refuse a study that its own recourse cannot serve."""
    if fault := recourse_for(study.spec).study_fault(study.spec):
        raise GpuoptError(f"{study.source}: {fault}")


def program_for(problem: Problem) -> Program:
    return recourse_for(problem.spec).program(problem)


def engine_for(
    problem: Problem, clusterings: list[Clustering], device: Device, precision: str, capacity: Capacity, seed: int = 0
) -> Engine:
    return recourse_for(problem.spec).engine(problem, clusterings, device, precision, capacity, seed)
