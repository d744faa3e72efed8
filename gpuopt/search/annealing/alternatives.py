"""The alternatives of each group of options, such as the sizes of a mill. Each needs a schedule of its own, so no move
leads from one to another: each gets a start from the relaxation, and a short annealing run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gpuopt.backend.engine.scorer import Score
from gpuopt.model.purchase_ties import with_alternative
from gpuopt.model.purchases import Alternative, PurchaseMatrices
from gpuopt.plans.plan import Plan, PricedPlan
from gpuopt.plans.valued import Valued


@dataclass(frozen=True)
class Contender:
    """An alternative, and what is known of the plans that take it."""

    group: str
    option: str | None
    start: PricedPlan  # the best plan so far, or one to begin with
    bound: float | None = None
    objective: float | None = None  # of the best that meets the hard limits
    is_tried: bool = False

    @property
    def alternative(self) -> Alternative:
        return Alternative(self.group, self.option)


def contender(
    matrices: PurchaseMatrices, alternative: Alternative, near: PricedPlan, bound: float | None = None
) -> Contender | None:
    """It starts from that plan, with the purchases changed as far as they must be. None if no plan can take it."""
    if (purchases := with_alternative(matrices, near.plan.purchases, alternative)) is None:
        return None
    return Contender(*alternative, replace(near, plan=replace(near.plan, purchases=purchases)), bound)


def unbounded_contenders(matrices: PurchaseMatrices, near: Plan) -> list[Contender]:
    return list(filter(None, (contender(matrices, each, PricedPlan(near)) for each in matrices.alternatives)))


def renewed(known: Sequence[Contender], found: Sequence[Contender]) -> list[Contender]:
    """With the lower of the bounds, and the new starts of those that have not been tried."""
    by_alternative = {each.alternative: each for each in known}
    for new in found:
        old = by_alternative.get(new.alternative, new)
        bound = min((each.bound for each in (old, new) if each.bound is not None), default=None)
        by_alternative[new.alternative] = replace(old if old.is_tried else new, bound=bound)
    return list(by_alternative.values())


def noting(
    matrices: PurchaseMatrices, contenders: Iterable[Contender], priced: PricedPlan, score: Score
) -> list[Contender]:
    """With this plan for those that it takes, where it is their best."""

    def after(each: Contender) -> Contender:
        if not matrices.takes(priced.plan.purchases, each.alternative):
            return each
        is_better = score.feasible and (each.objective is None or score.objective > each.objective)
        return replace(each, start=priced, objective=score.objective, is_tried=True) if is_better else each

    return [after(each) for each in contenders]


def tried(contenders: Iterable[Contender], alternative: Alternative) -> list[Contender]:
    return [replace(each, is_tried=each.is_tried or each.alternative == alternative) for each in contenders]


def summary_of(contenders: Iterable[Contender], own: Valued, bound: float | None) -> list[dict[str, Any]]:
    """The summary's `alternatives`, given the plan that won and the run's bound."""
    rows = []
    for each in contenders:
        is_chosen = own.problem.model.purchases.takes(own.plan.purchases, each.alternative)
        rows.append(
            {
                "group": each.group,
                "option": each.option,
                "chosen": is_chosen,
                "objective": own.valuation.objective if is_chosen else each.objective,
                "bound": bound and min(bound, bound if each.bound is None else each.bound),
            }
        )
    return rows
