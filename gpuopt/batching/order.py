"""In which order a batch's jobs search, whose lead each follows, and how they share the time."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Floats
from gpuopt.support.nested import flattened

_FOUNDER_SHARE = 0.25  # of its family's time: it begins from nothing, and all the others build on its plan


class Turn(NamedTuple):
    job: int
    time_share: float  # a factor on its time limit


class Order:
    """The jobs of one *family* may start from each other's plans. Its *founder* is most like the rest."""

    def __init__(self, specs: Sequence[Spec], families: Sequence[Hashable]) -> None:
        self._distance, self._families = _distances(specs), families
        founders, others, self._founder_of = list[Turn](), list[Turn](), dict[int, int]()
        for family in dict.fromkeys(families):
            members = [job for job, each in enumerate(families) if each == family]
            founder = min(members, key=lambda job: self._distance[job, members].sum())
            share = max(_FOUNDER_SHARE * len(members), 1)
            founders.append(Turn(founder, share))
            others += [Turn(job, (len(members) - share) / (len(members) - 1)) for job in members if job != founder]
            self._founder_of |= dict.fromkeys(members, founder)
        others.sort(key=lambda turn: round(float(self._distance[turn.job, self._founder_of[turn.job]]), 9))
        self.turns = founders + others

    def forerunners(self, place: int, at_once: int) -> list[int]:
        """The jobs whose leads the one in this place may follow, the best first. They are those that should have ended
        before it begins, so the choice does not depend on the clock."""
        job = self.turns[place].job
        ended = {turn.job for turn in self.turns[: max(place - at_once + 1, 1)]} | {self._founder_of[job]}
        family = self._families[job]
        return sorted(ended - {job}, key=lambda each: (self._families[each] != family, self._distance[job, each], each))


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
