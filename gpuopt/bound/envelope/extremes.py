"""What a study's flows can be at most, whatever the plan: in all, and against each other."""

from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np

from gpuopt.bound.envelope.arc_coefficients import ArcCoefficients, rock_model
from gpuopt.bound.linear.linear_model import LinearModel
from gpuopt.bound.linear.paths import arcs_from, build_paths
from gpuopt.expressions.intervals import Interval
from gpuopt.model.canonical.forms import CanonicalForm
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats

_ROUNDING = 1e-12


class NoEnvelope(Exception):
    """The blocks are not as a canonical term takes for granted. The message says how."""


class Extremes:
    """A period's flow is a sum of fractions of block-scenarios, so what holds for every block-scenario on every arc
    holds for it."""

    def __init__(self, problem: Problem, by_arc: Sequence[ArcCoefficients]) -> None:
        """The arcs must have no added columns."""
        self._problem, self._by_arc, spec, arcs = (
            problem,
            by_arc,
            problem.spec,
            [coefficients.arc for coefficients in by_arc],
        )
        self._kinds: list[
            tuple[list[int], Floats]
        ] = []  # the arcs that some block-scenarios can begin with, and those block-scenarios
        self._totals = np.zeros((2, len(spec.attributes)))  # below 0 and above it
        self.most_ratio = cache(self._work_out_most_ratio)
        for deposit in problem.deposits:
            self._totals += [
                np.maximum(sign * deposit.amounts, 0).sum(axis=2, dtype=np.float64).max(axis=0) for sign in (-1, 1)
            ]
            for index, material in enumerate(spec.materials.values()):
                starts = arcs_from(arcs, [(deposit.name, to) for to in material.to])
                self._kinds.append(
                    (
                        starts,
                        deposit.amounts.swapaxes(0, 1)[:, deposit.material == index].astype(np.float64, copy=False),
                    )
                )
        for pile, stock in problem.model.initial_piles.items():
            self._totals += np.maximum([-stock, stock], 0)
            self._kinds.append((arcs_from(arcs, [(pile,)]), stock[:, None]))

    def is_ever_negative(self, attribute: str) -> bool:
        return bool(self._totals[0, list(self._problem.spec.attributes).index(attribute)])

    def range_of(self, flows: CanonicalForm) -> Interval:
        """(P, T) each. No period can move more than there is."""
        effects = self._model([flows]).effects[..., 0]
        falling, rising = (np.maximum(sign * effects, 0).max(axis=2, initial=0).swapaxes(0, 1) for sign in (-1, 1))
        below, above = self._totals
        return -(falling @ above + rising @ below), rising @ above + falling @ below

    def _work_out_most_ratio(self, top: CanonicalForm, bottom: CanonicalForm) -> float:
        """The least number for which top <= it * bottom in every period. It is infinite if there is none, or if the
        bottom can be negative."""
        most = -np.inf
        for tops, bottoms in (each for kind in self._block_scenarios(top, bottom) for each in kind):
            if (bottoms < 0).any() or (tops[bottoms == 0] > 0).any():
                return np.inf
            most = max(most, (tops[bottoms > 0] / bottoms[bottoms > 0]).max(initial=-np.inf))
        return float(most + _ROUNDING * abs(most)) if np.isfinite(most) else 0.0

    def most_without(self, top: CanonicalForm, bottom: CanonicalForm) -> float:
        """The most that the top can be in a period in which the bottom, which is never negative, is 0."""
        by_kind = (
            [np.where(bottoms == 0, tops, 0) for tops, bottoms in kind] for kind in self._block_scenarios(top, bottom)
        )
        return float(sum(np.max(each, axis=0, initial=0).sum() for each in by_kind))

    def _block_scenarios(self, *forms: CanonicalForm) -> Iterator[Iterator[Floats]]:
        """For each kind of block-scenario, and each distinct thing that can happen to it: (forms, block-scenarios)."""
        model = self._model(forms)
        for starts, amounts in self._kinds:
            effects = build_paths(model, [starts]).effects
            yield map(
                partial(np.dot, b=amounts), np.unique(effects.reshape(-1, *effects.shape[2:]), axis=0).swapaxes(1, 2)
            )

    def _model(self, forms: Sequence[CanonicalForm]) -> LinearModel:
        return rock_model(self._problem, self._by_arc, forms, range(len(self._problem.spec.attributes)))
