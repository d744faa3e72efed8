"""What the ramps cost: the best plan against a candidate from it whose walls pay them no heed."""

from dataclasses import replace

from gpuopt.plans.plan import PricedPlan
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.search.pushbacks.state import PushbackState
from gpuopt.search.run.run import Run


def without_cut_and_fill(run: Run[PushbackState], priced: PricedPlan) -> PricedPlan:
    """The plan in the planner's own phases as they were given. The ramps stay, for their hauls."""
    design = priced.plan.design
    for _, deposit, blocks in run.problem.mines_with_ramps():
        if deposit.phases is not None:
            design = design.with_mine(blocks, PushbackDesign(deposit.phases, design[blocks].ramps))
    return replace(priced, plan=replace(priced.plan, pushbacks=design))


def ramp_cost(run: Run[PushbackState], best: PricedPlan, heedless: PricedPlan) -> dict[str, float] | None:
    """The summary's `ramp_cost`. None if the other candidate did so poorly that it shows nothing."""
    engine, valuations = run.engine, []
    for each in (heedless, best):
        engine.slots.load(each.plan, each.multipliers)
        engine.scorer.score()
        valuations.append(engine.scorer.valuation())
    if valuations[0].objective <= valuations[1].objective:
        return None
    return {
        "objective": valuations[0].objective - valuations[1].objective,
        "npv": float(valuations[0].npv.mean() - valuations[1].npv.mean()),
    }
