"""The grades that results are given in."""

from dataclasses import dataclass

from gpuopt.expressions.arithmetic import compute
from gpuopt.expressions.terms import Call, Name, Term
from gpuopt.study.cost_lines import own_attributes
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Floats


@dataclass(frozen=True)
class Grade:
    name: str
    unit: str
    term: Term

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def of(self, spec: Spec, amounts: Floats) -> Floats:
        """Of amounts (A, ...)."""
        return compute(self.term, dict(zip(spec.attributes, amounts, strict=True)).__getitem__)


def grades_of(spec: Spec) -> list[Grade]:
    """Those of `report.grades`, or else each attribute per unit of the tonnage."""
    if (given := spec.report.grades) is not None:
        return [Grade(name, each.unit, each.value.term) for name, each in given.items()]
    others = [name for name in own_attributes(spec) if name != spec.tonnage]
    return [Grade(f"{name} / {spec.tonnage}", "", Call("divide", (Name(name), Name(spec.tonnage)))) for name in others]
