"""When a plan's mines and plants work, and plans in which they begin or end at another time."""

from dataclasses import replace

import numpy as np

from gpuopt.model.indicators import Indicator
from gpuopt.plans import reference
from gpuopt.plans.plan import Plan, stream_shares
from gpuopt.plans.streams import ShareTable, normalized
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Bools, Floats, Ints

_AJAR = 0.05  # the least share of a stream that is opened; one that is shut stays so


def is_same_in_all_scenarios(problem: Problem, indicator: Indicator) -> bool:
    """Whether the schedule alone decides when it is on."""
    is_mined = indicator.step.is_any_flow and all(flow.kind == "mined" for flow in indicator.flows)
    return problem.scenarios == 1 or (
        is_mined and all((each == each[0]).all() for each in _counted(problem, indicator))
    )


def working(problem: Problem, plan: Plan, indicator: Indicator, inflow: Floats) -> Bools:
    """(T, S): where the indicator is on."""
    flows = reference.period_flows(problem, inflow, plan.purchases, stream_shares(problem, plan))
    with np.errstate(all="ignore"):
        totals = [sum((each.amount(flow) for flow in indicator.flows), np.zeros(problem.scenarios)) for each in flows]
    return np.array(totals) > 0


def blocks_of(problem: Problem, indicator: Indicator) -> Bools:
    """(N,): those whose mining turns it on, in some realization."""
    return np.concatenate([each.any(axis=0) for each in _counted(problem, indicator)])


def with_span(problem: Problem, plan: Plan, indicator: Indicator, first: int, last: int) -> Plan:
    """The plan with the indicator off before `first` and after `last`, as far as blocks that are due allow. Earlier
    blocks wait, and later ones are left."""
    own, periods = blocks_of(problem, indicator), np.arange(problem.periods)
    last = last if indicator.has_span else problem.periods
    period = problem.made_minable(np.where(own, np.maximum(plan.period, first), plan.period))
    period = problem.made_minable(np.where(own & (period > last), problem.periods, period))
    is_off, network = (periods < first) | (periods > last), problem.network
    is_open = network.allowed & [route not in indicator.still for route in network.routes]
    is_pile = np.array([problem.spec.locations[route.destination].stockpile for route in network.routes])
    # Rock waits in a stockpile for a plant that has yet to start, and else goes to the last of the other places.
    rank = is_open * (1 + np.arange(len(is_pile)) + len(is_pile) * (is_pile == (periods < first)[:, None, None]))
    is_shut = is_off[:, None, None] & ~is_open & is_open.any(axis=1, keepdims=True)
    others, clusters = rank.argmax(axis=2), np.arange(len(is_open))
    own_cluster = np.repeat(network.first_cluster[:, network.per_block], np.diff(problem.first_block), axis=0)

    def rerouted(routes: Ints, cluster: Ints) -> Ints:
        at = periods.reshape(-1, *[1] * cluster.ndim)
        return np.where(is_shut[at, cluster, routes], others[at, cluster], routes).astype(routes.dtype)

    shares = with_streams(problem, stream_shares(problem, plan), indicator, is_off[:, None], ~is_off[:, None])
    policy, block_policy = rerouted(plan.policy, clusters), rerouted(plan.block_policy, own_cluster)
    return replace(plan, period=period, policy=policy, block_policy=block_policy, streams=ShareTable(shares))


def with_streams(problem: Problem, shares: Floats, indicator: Indicator, shut: Bools, opened: Bools) -> Floats:
    """The shares with the indicator's streams shut in some periods and scenarios, and opened in others."""
    shares, is_own = shares.copy(), np.array([each in indicator.still for each in problem.network.streams], dtype=bool)
    for streams in problem.network.splits.values():
        if (own := is_own[streams]).any() and not own.all():
            before = shares[:, streams]
            off, on = np.where(own[:, None], 0, before + 1e-9), np.where(own[:, None], before.clip(_AJAR), before)
            shares[:, streams] = np.where(shut[:, None], off, np.where(opened[:, None], on, before))
    return normalized(problem, shares)


def with_another_span(problem: Problem, plan: Plan, indicators: list[Indicator], random: np.random.Generator) -> Plan:
    """The plan with one indicator ending a period or two sooner or later, or beginning later; now and then never on."""
    indicator = indicators[random.integers(len(indicators))]
    is_on = working(problem, plan, indicator, reference.accumulate(problem, plan)).mean(axis=1) >= 0.5
    if not is_on.any():
        return plan
    (first, last), steps = np.flatnonzero(is_on)[[0, -1]].tolist(), int(random.geometric(0.7))
    change = random.choice(
        ["sooner", "longer", "later", "never"], p=(0.4, 0.4, 0.1, 0.1) if indicator.has_span else (0, 0, 0.7, 0.3)
    )
    first = {"later": min(first + steps, problem.periods), "never": problem.periods}.get(change, first)
    end = {"sooner": last - steps, "longer": min(last + steps, problem.periods - 1)}.get(change, last)
    if end > last:
        plan = replace(plan, period=_stretched(problem, plan.period, blocks_of(problem, indicator), end - last))
    return with_span(problem, plan, indicator, first, end)


def _stretched(problem: Problem, period: Ints, own: Bools, extra: int) -> Ints:
    """The schedule with these blocks in the same order, over so many periods more."""
    mined, period = np.flatnonzero(own & (period < problem.periods)), period.copy()
    if len(mined):
        bench = np.concatenate([deposit.bench for deposit in problem.deposits])
        mined = mined[np.lexsort((-bench[mined], period[mined]))]
        times = period[mined]
        starts, ends = (np.searchsorted(times, times, side) for side in ("left", "right"))
        moment = times - times[0] + (np.arange(len(times)) - starts + 0.5) / (ends - starts)
        length = times[-1] + 1 - times[0]
        period[mined] = times[0] + (moment * (length + extra) / length).astype(int)
    return problem.made_minable(period)


def _counted(problem: Problem, indicator: Indicator) -> list[Bools]:
    """For each mine, (R, N): whether a block holds any of what the indicator counts as mined there."""
    names = list(problem.spec.attributes)
    mined = [(flow.subject, names.index(flow.attribute)) for flow in indicator.flows if flow.kind == "mined"]
    return [
        each.amounts[:, [a for mine, a in mined if mine == each.name]].max(axis=1, initial=0) > 0
        for each in problem.deposits
    ]
