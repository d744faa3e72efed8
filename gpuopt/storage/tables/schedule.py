"""A plan as the tables of a run folder."""

from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.blocks.phases import OUTSIDE
from gpuopt.model.network import SHARED
from gpuopt.plans.plan import NO_ROUTE, Plan, stream_shares
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.clusters import centres_table, has_clusters, membership_table
from gpuopt.storage.tables.columns import cluster_columns, named, place_columns
from gpuopt.storage.tables.operating_rule import RULE, diversions_table, rule_table
from gpuopt.support.arrays import Floats, Ints


def plan_tables(problem: Problem, plan: Plan) -> dict[str, Any]:
    """The tables that define a plan, by file name."""
    option, period = np.nonzero(plan.purchases)
    purchases = {"option": named(option, problem.spec.capex), "period": period, "units": plan.purchases[option, period]}
    tables = {
        "schedule.csv": schedule_table(problem, plan),
        "policy.csv": policy_table(problem, plan),
        "capex.csv": pa.table(purchases),
        "streams.parquet": _streams(problem, plan),
    }
    if plan.diversions is not None:
        tables["diversions.parquet"] = diversions_table(problem, plan, plan.diversions)
    if plan.rule:
        tables[RULE] = rule_table(plan.rule)
    if has_clusters(problem):
        tables["membership.parquet"] = membership_table(problem, plan.clusterings)
    if any(clustering.centres for clustering in plan.clusterings):
        tables["centres.csv"] = centres_table(problem, plan.clusterings)
    return tables


def minelib_solution(problem: Problem, plan: Plan) -> str:
    """The text of a .sol file: block, destination, period and fraction on each line."""
    block, period, _, fraction = plan.parts(slice(None))
    _, route = next(plan.routes(problem, 0))
    parts = sorted(zip(problem.deposits[0].rows[block].tolist(), route, period, fraction, strict=True))
    return "".join(f"{row} {destination} {t} {share:.6f}\n" for row, destination, t, share in parts)


def schedule_table(problem: Problem, plan: Plan) -> Any:
    """A row for each row of the block files, or for each of its parts where a block is split."""
    tables = []
    for mine, deposit, blocks in problem.mines():
        block, period, way, fraction = plan.parts(blocks)
        # Each of the user's rows gets the parts of its block, or else one that is never mined.
        block_of_row = deposit.geometry.block_of_row
        first, end = (np.searchsorted(block, block_of_row, side) for side in ("left", "right"))
        counts = np.maximum(end - first, 1)
        row = np.repeat(np.arange(len(counts)), counts)
        part = np.where((end > first)[row], np.arange(len(row)) + (first - counts.cumsum() + counts)[row], -1)
        period, way, fraction = (
            np.append(period, problem.periods)[part],
            np.append(way, 0)[part],
            np.append(fraction, 1)[part],
        )
        columns = place_columns(problem, mine, row)
        columns["period"] = pa.array(period + 1, mask=period == problem.periods)
        likeliest, probability = (np.append(each, 0)[part] for each in _likeliest_destinations(problem, plan, mine))
        columns["likeliest_destination"] = named(likeliest, problem.spec.destinations, is_blank=part < 0)
        columns["probability"] = pa.array(probability.round(4), mask=part < 0)
        if problem.spec.has_pushbacks:
            pushback = np.append(plan.design[blocks], OUTSIDE)[block_of_row[row]]
            columns["pushback"] = pa.array(pushback, mask=pushback == OUTSIDE)
        if plan.fractions is not None:
            columns["fraction"] = fraction
            if plan.fractions.shape[2] > 1:
                columns["destination"] = named(way, problem.spec.destinations)
        tables.append(pa.table(columns))
    return pa.concat_tables(tables)


def _likeliest_destinations(problem: Problem, plan: Plan, mine: int) -> tuple[Ints, Floats]:
    """For each of a mine's parts: where it is first sent in most scenarios, and the share of those."""
    destinations = len(problem.spec.destinations)
    parts = len(plan.parts(slice(*problem.first_block[mine : mine + 2]))[0])
    chances = np.zeros((parts, destinations))
    for _, route, share in plan.sent(problem, mine):
        chances[np.arange(parts), route % destinations] += share
    return chances.round(12).argmax(axis=1), chances.max(axis=1)


def policy_table(problem: Problem, plan: Plan) -> Any:
    """A row for each cluster and period. A block that is its own cluster has one only for when it is mined."""
    network = problem.network
    period: Ints
    cluster, period = np.nonzero((plan.policy.T != NO_ROUTE) & (network.own_slot == SHARED)[:, None])
    rows = [
        (cluster, np.array([each.number for each in network.clusters])[cluster], period, plan.policy[period, cluster])
    ]
    for mine, deposit, blocks in problem.mines():
        block, period, _, _ = plan.parts(blocks)
        row, block, period = np.unique(np.array([deposit.rows[block], block, period]), axis=1)
        for slot, material in enumerate(network.per_block):
            route = plan.block_policy[period, blocks.start + block, slot]
            occurs = (deposit.material == material).any(axis=0)[block] & (route != NO_ROUTE)
            rows.append(
                (
                    np.full(occurs.sum(), network.first_cluster[mine, material]),
                    row[occurs],
                    period[occurs],
                    route[occurs],
                )
            )
    cluster, number, period, route = (np.concatenate(column) for column in zip(*rows, strict=True))
    destinations = np.array([each.destination for each in network.routes])[route]
    return pa.table(
        cluster_columns(problem, cluster) | {"cluster": number, "period": period + 1, "destination": destinations}
    )


def _streams(problem: Problem, plan: Plan) -> Any:
    streams, shares = problem.network.streams, stream_shares(problem, plan)
    is_sent = np.array([stream.target is not None for stream in streams], dtype=bool)
    stream, period, scenario = np.nonzero(shares.swapaxes(0, 1) * is_sent[:, None, None])
    columns = {
        "source": pa.array([each.source for each in streams], pa.string()).take(stream),
        "target": pa.array([each.target for each in streams], pa.string()).take(stream),
    }
    return pa.table(
        {**columns, "period": period + 1, "scenario": scenario + 1, "share": shares[period, stream, scenario]}
    )
