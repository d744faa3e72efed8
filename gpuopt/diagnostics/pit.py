"""A pit that reaches the side of its model, and pushbacks that are empty or narrow."""

from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.schedule_constraints import WIDE_AIMS, has_short_periods, missed_aims
from gpuopt.support.arrays import Bools
from gpuopt.support.warnings import warn


def warn_of_open_sides(problem: Problem, is_mined: Bools) -> None:
    """Warn if the pit reaches the side of a model, where the overburden beyond is not counted."""
    for _, deposit, blocks in problem.mines():
        grid = deposit.geometry.grid
        if grid is None or problem.spec.mines[deposit.name].slope is None:
            continue
        plan, last = grid.cells[:, 1:], grid.shape[1:] - 1
        # A block at the surface needs no stripping, and a section has no sides across it.
        lattice = deposit.precedence.lattice
        at_side = (((plan == 0) | (plan == last)) & (last > 0)).any(axis=1) & lattice.is_rock[
            lattice.cell + lattice.strides[0]
        ]
        if (reached := at_side & is_mined[blocks]).any():
            warn(
                f"The pit reaches the side of the model in {reached.sum():,} blocks, such as "
                f"{deposit.describe(int(reached.argmax()))}. The rock beyond would have to be stripped too, and is not "
                "counted. Export a wider model."
            )


def warn_of_cut_and_fill(problem: Problem, plan: Plan) -> None:
    """Warn where the plan's pushbacks are not the planner's own as the study gives them."""
    for _, deposit, blocks in problem.mines_with_ramps():
        if deposit.phases is not None and (is_moved := plan.design.pushback[blocks] != deposit.phases).any():
            warn(
                f"To make room for ramps, {is_moved.sum():,} blocks of {deposit.name} are not in the phase that its "
                f"column gives them, such as {deposit.describe(int(is_moved.argmax()))}. pushbacks/design.csv has the "
                "phases with their cut and fill. To forbid that, add 'keep_phases: true' to the ramp."
            )


def warn_of_pushbacks(problem: Problem, plan: Plan) -> None:
    """Warn of a mine with pushbacks that is not mined at all, or not as widely as is aimed at."""
    for _, deposit, blocks in problem.mines_with_pushbacks():
        if (plan.period[blocks] == problem.periods).all():
            warn(f"Nothing is mined in {deposit.name}: no plan was found in which its pushbacks pay.")
    warn_of_cut_and_fill(problem, plan)
    for deposit, key, share in missed_aims(problem, plan.design, plan.period):
        cure = "Allow more time, or fewer pushbacks" if deposit.phases is None else "Widen the phases"
        own = plan.period[next(blocks for _, each, blocks in problem.mines() if each is deposit)]
        if key == "wide_by_period" and has_short_periods(deposit, own):
            cure = "Many periods mine under two squares of the width, which is too little to be wide"
        found = f"{share:.1%} of the mined blocks are {key.replace('_', ' ')}"
        warn(f"In {deposit.name}, {found}, and the aim is {WIDE_AIMS[key]:.0%}. {cure}.")
