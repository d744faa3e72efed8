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


def ramp_cost(run: Run[PushbackState], best: PricedPlan, heedless: PricedPlan) -> dict[str, float]:
    """The summary's `ramp_cost`."""
    engine, problem, valuations = run.engine, run.problem, []
    for each in (heedless, best):
        engine.slots.load(each.plan, each.multipliers)
        engine.scorer.score()
        valuations.append(engine.scorer.valuation())
    with_ramps, without = (each.plan.period < problem.periods for each in (best, heedless))
    return {
        "objective": valuations[0].objective - valuations[1].objective,
        "npv": float(valuations[0].npv.mean() - valuations[1].npv.mean()),
        "rock_added": float(problem.tonnage[with_ramps & ~without].sum()),
        "rock_left": float(problem.tonnage[without & ~with_ramps].sum()),
    }
