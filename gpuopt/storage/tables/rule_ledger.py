"""What the operating rule did in each period and scenario, and at what prices, as long tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.plans import reference
from gpuopt.plans.operating_rule import PRICELESS
from gpuopt.plans.plan import stream_shares
from gpuopt.plans.valued import SETS, Valued
from gpuopt.storage.tables.columns import cluster_columns, named
from gpuopt.storage.tables.ledger import long_table, stockpiles
from gpuopt.storage.tables.stored_table import StoredTable
from gpuopt.support.arrays import Floats

SENT, WORTH = "sent.parquet", "worth.parquet"
_LEAST_STOCK = 1e-9  # of a pile's largest; less is what rounding left


def rule_ledger_tables(sets: dict[str, Valued]) -> Iterator[tuple[str, Any]]:
    """Both tables, of those sets of scenarios that have diversions."""
    sent, worth = [], []
    for name, valued in sets.items():
        if (diversions := valued.plan.diversions) is not None:
            totals = reference.cluster_totals(valued.problem, valued.plan)
            sent.append(_sent(SETS.index(name), valued, totals, diversions))
            if valued.plan.rule:
                worth.append(_worth(SETS.index(name), valued, reference.routed(valued.problem, totals, diversions)))
    for name, tables in ((SENT, sent), (WORTH, worth)):
        if tables:
            yield name, pa.concat_tables(tables)


def _sent(set_number: int, valued: Valued, totals: Floats, diversions: Floats) -> Any:
    problem, destinations = valued.problem, valued.problem.spec.destinations
    scenario, period, cluster, choice = np.nonzero(
        (diversions * totals.any(axis=2, keepdims=True)).transpose(3, 0, 1, 2)
    )
    columns = {"set": named(np.full(len(period), set_number), SETS), "scenario": scenario + 1, "period": period + 1}
    columns |= cluster_columns(problem, cluster)
    columns["destination"] = named(problem.network.choices[cluster, choice] % len(destinations), destinations)
    amounts = totals[period, cluster, :, scenario].T * diversions[period, cluster, choice, scenario]
    return pa.table(
        columns | {f"total_{name}": each for name, each in zip(problem.spec.attributes, amounts, strict=True)}
    )


def _worth(set_number: int, valued: Valued, inflow: Floats) -> Any:
    problem, plan, spec = valued.problem, valued.plan, valued.problem.spec
    assert plan.rule
    stocks = problem.model.stocks
    shape = problem.periods, len(stockpiles(spec)), len(spec.attributes), problem.scenarios
    closing = np.zeros((problem.periods, len(stocks), problem.scenarios))
    with np.errstate(all="ignore"):
        for t, flow in enumerate(reference.period_flows(problem, inflow, plan.purchases, stream_shares(problem, plan))):
            for index, stock in enumerate(stocks):
                closing[t, index] = flow.closing(*stock)
    money = (plan.rule.of(stocks).prices(problem) * closing).reshape(shape).sum(axis=2)
    tonnage = closing.reshape(shape)[:, :, list(spec.attributes).index(spec.tonnage)]
    is_held = np.abs(tonnage) > _LEAST_STOCK * np.abs(tonnage).max(axis=(0, 2), keepdims=True)
    rows, worth = [(pile, "stock") for pile in stockpiles(spec)], money / np.where(is_held, tonnage, np.nan)
    if (prices := plan.shadow_prices) is not None:
        rows += [(limit.quantity, limit.side) for limit in problem.model.limits]
        applies = np.reshape([limit.applies for limit in problem.model.limits], (-1, problem.periods)).T[..., None]
        prices = np.where(applies & (prices < PRICELESS), prices / problem.calendar.discount[1:, None, None], np.nan)
        worth = np.concatenate([worth, prices], axis=1)
    return long_table(set_number, ["name", "kind"], rows, {"worth": worth.swapaxes(0, 1)})


TABLE = StoredTable((SENT, WORTH), lambda run: rule_ledger_tables(run.sets))
