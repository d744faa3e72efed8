"""Which of a batch's jobs plan afresh, whose leads the others follow, and how they share the time."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from gpuopt.study.prices import corners, prices_of
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Floats
from gpuopt.support.nested import flattened

_FOUNDER_WEIGHT = 4  # times a follower's time
_ENCLOSING_WEIGHT = 6  # in its place if no follower needs a bound of its own
_MEDOID_STARTS = 20


class Turn(NamedTuple):
    job: int
    time_share: float  # a factor on its time limit; their mean over a family is 1
    forerunners: list[int]  # the jobs whose leads it follows, the likest first


def founders_and_followers(
    specs: Sequence[Spec], families: Sequence[Hashable], at_once: int
) -> tuple[list[Turn], list[Turn]]:
    """Only jobs of one family may start from each other's plans. Its *founders* are spread over it, and plan afresh:
    a plan that is handed along would keep its first fleet however far the prices went. Where they can, they
    enclose its prices, so that their bounds give the others'."""
    distance, founders, followers = _distances(specs), list[Turn](), list[Turn]()
    for family in dict.fromkeys(families):
        members = [job for job, each in enumerate(families) if each == family]
        count = math.ceil(math.sqrt(len(members)))
        count = count if count <= at_once else at_once * round(count / at_once)  # so that no part stands idle
        outer = corners([prices_of(specs[job]) for job in members])
        outer, weight = (outer, _ENCLOSING_WEIGHT) if len(outer) <= count else ([], _FOUNDER_WEIGHT)
        chosen = [members[each] for each in _medoids(distance[np.ix_(members, members)] ** 2, count, outer)]
        share = len(members) / (len(members) + (weight - 1) * len(chosen))
        for job in chosen:
            ended = [turn.job for turn in founders[: len(founders) // at_once * at_once]]
            founders.append(Turn(job, weight * share, _likest(distance[job], ended)[:1]))
        followers += [Turn(j, share, _likest(distance[j], chosen)) for j in members if j not in chosen]
    return founders, followers


def _likest(distance: Floats, jobs: list[int]) -> list[int]:
    return sorted(jobs, key=lambda job: round(float(distance[job]), 9))


def _medoids(cost: Floats, count: int, given: list[int]) -> list[int]:
    """So many points, with those given, to the nearest of which all have a low cost in sum."""
    random, free = np.random.default_rng(0), np.setdiff1d(np.arange(len(cost)), given)
    starts = ([*given, *random.permutation(free).tolist()][:count] for _ in range(_MEDOID_STARTS))
    found = [_settled(cost, each, len(given)) for each in starts]
    return min(found, key=lambda chosen: round(float(cost[chosen].min(axis=0).sum()), 9))


def _settled(cost: Floats, chosen: list[int], held: int) -> list[int]:
    """Each point after the first so many is put in its best place in turn, until none moves."""
    before: list[int] = []
    while chosen != before:
        before = list(chosen)
        for place in range(held, len(chosen)):
            others = chosen[:place] + chosen[place + 1 :]
            totals = np.minimum(cost, cost[others].min(axis=0, initial=np.inf)).sum(axis=1).round(9)
            totals[others] = np.inf
            chosen[place] = int(totals.argmin()) if totals.min() < totals[chosen[place]] else chosen[place]
    return sorted(chosen)


def _distances(specs: Sequence[Spec]) -> Floats:
    """(jobs, jobs): each key that differs adds up to 1, by the range of its numbers, or by whether it is the same."""
    settings = [dict(flattened(spec.model_dump(exclude_defaults=True))) for spec in specs]
    distance = np.zeros((len(specs), len(specs)))
    for key in sorted({key for each in settings for key in each}):
        texts = [each.get(key, "") for each in settings]
        if len(set(texts)) == 1:
            continue
        try:
            numbers = np.array(texts, dtype=float)
            distance += np.abs(numbers[:, None] - numbers) / (np.ptp(numbers) or 1)
        except ValueError:
            distance += np.array(texts)[:, None] != np.array(texts)
    return distance
