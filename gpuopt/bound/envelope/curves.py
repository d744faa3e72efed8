"""Estimates of a curve from above and from below, block-scenario by block-scenario. docs/explanation/envelopes.md says
why they are true."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from gpuopt.bound.envelope.arc_coefficients import Held
from gpuopt.bound.envelope.extremes import Extremes
from gpuopt.bound.envelope.feed import Feed
from gpuopt.bound.envelope.majorant import fit_tilts, highest_plane, planes_above
from gpuopt.bound.linear.linear_model import FlowArc
from gpuopt.expressions.intervals import Enclosure, Interval, hull, times
from gpuopt.expressions.terms import Term
from gpuopt.model.canonical.forms import ONE, CanonicalForm, Curve, alone
from gpuopt.model.canonical.objective import Objective
from gpuopt.model.model import Model
from gpuopt.problem.problem import Problem
from gpuopt.study.links import downstream
from gpuopt.study.schema import Spec
from gpuopt.study.states import Stock
from gpuopt.support.arrays import Floats

# By the number of ratios: the coarse cells along each, and the fine ones in each of those. A fourth is not divided.
_CELLS_PER_RATIO = {1: (64, 6), 2: (14, 3), 3: (6, 2)}


class Ratio(NamedTuple):
    numerator: CanonicalForm
    denominator: CanonicalForm


class RatioFunction:
    """A curve as a function of its ratios."""

    def __init__(self, objective: Objective, curve: Curve, extremes: Extremes | None) -> None:
        """With no `extremes`, a ratio may be anything."""
        self.curve, self._quantities, read = curve, objective.model.quantities, objective.recognizer
        leaves = read.leaves(curve.factor, curve.location)
        self._leaves = {leaf: (read.fold(leaf), read.blend_ratio(leaf, curve.location)) for leaf in leaves}
        ranges = {Ratio(*found[:2]): (-np.inf, np.inf) for _, found in self._leaves.values() if found}
        for top, bottom in ranges if extremes else ():
            assert extremes
            # Else it may count in a blend whose ratio is 0 / 0.
            if np.isfinite(extremes.most_ratio(alone(curve.arriving), bottom)):
                ranges[Ratio(top, bottom)] = -extremes.most_ratio(top * -1, bottom), extremes.most_ratio(top, bottom)
        self.ranges = {ratio: ends for ratio, ends in ranges.items() if np.isfinite(ends).all()}
        self.attributes = {curve.attribute, *(flow.attribute for ratio in ranges for side in ratio for flow in side)}
        self.is_steady = all(form.is_steady for form, _ in self._leaves.values())

    def within(self, cells: dict[Ratio, Interval]) -> Interval:
        """(P, T, K) each, or less: the curve's least and most in cells with these ends, (K,) each."""
        leaves: dict[Term, Interval] = {}
        for leaf, (form, found) in self._leaves.items():
            low = high = form[ONE][..., None]
            if found:
                ratio, (_, _, guard, factor) = Ratio(*found[:2]), found
                ends = cells.get(ratio) or self.ranges.get(ratio, (-np.inf, np.inf))
                parts = [times(hull(*ends, *[0] * bool(guard)), (factor[..., None],) * 2)]
            else:
                parts = [hull(0, form[test][..., None]) for test in form.varying]
            leaves[leaf] = low + sum(each[0] for each in parts), high + sum(each[1] for each in parts)
        return Enclosure(leaves, self._quantities).fold(self.curve.factor)

    def extreme(self, side: int) -> Floats:
        """(P, T) or less: the most that it is, or with a `side` of -1 the least."""
        ends = _grid([np.linspace(*ends, count * splits + 1) for ends, (count, splits) in self.divided.values()])
        by_cell = np.atleast_1d(self.within(dict(zip(self.divided, ends, strict=True)))[side > 0])
        return side * (side * by_cell).max(axis=-1)

    @property
    def divided(self) -> dict[Ratio, tuple[Interval, tuple[int, int]]]:
        """The ratios that cells divide, each with its range and its numbers of parts."""
        ratios = list(self.ranges)[: max(_CELLS_PER_RATIO)]
        return {ratio: (self.ranges[ratio], _CELLS_PER_RATIO[len(ratios)]) for ratio in ratios}


@dataclass(frozen=True)
class Flat:
    """The curve at its extreme, whatever the blend."""

    function: RatioFunction
    side: int

    def __call__(self, arc: FlowArc, arriving: Held) -> CanonicalForm:
        return arriving[self.function.curve.attribute] * self._value

    @cached_property
    def _value(self) -> Floats:
        return self.function.extreme(self.side)


class Columns:
    """A block-scenario's attributes, and the values that curves add to them."""

    def __init__(self, model: Model) -> None:
        spec, kept = model.spec, {stock: each[1] for stock, each in model.retention.items()}
        losses = [tuple(1 - kept.get(Stock(pile, name), 1) for pile in spec.locations) for name in spec.attributes]
        rates = sorted(set(losses))
        self.age_groups = [rates.index(each) for each in losses]  # of each column, from the slowest to age
        self.ages_in_order = bool((np.diff(rates, axis=0) >= 0).all())  # whether all stockpiles agree on that order
        self.ages_as = list(range(len(losses)))
        self._added: list[Callable[[Floats], Floats]] = []

    def add(self, group: int, values: Callable[[Floats], Floats]) -> int:
        """A new column, whose `values` are worked out from those before it, (columns, n)."""
        self.ages_as.append(self.age_groups.index(group))
        self.age_groups.append(group)
        self._added.append(values)
        return len(self.ages_as) - 1

    def of(self, attributes: Floats, count: int | None = None) -> Floats:
        """(columns, n) from (A, n); or only the first `count`."""
        for values in self._added[: None if count is None else max(count - len(attributes), 0)]:
            attributes = np.vstack([attributes, values(attributes)])
        return attributes

    def extended(self, amounts: Floats) -> Floats:
        """(R, columns, N) from (R, A, N)."""
        return np.array([self.of(each.astype(np.float64)) for each in amounts]) if self._added else amounts


class Fitted:
    """The highest of many planes, which are fitted to the rock that a plan would feed to the curve."""

    def __init__(self, problem: Problem, function: RatioFunction, side: int, columns: Columns, feed: Feed) -> None:
        self._spec, self._function, self._side, self._columns, self._feed = problem.spec, function, side, columns, feed
        self._entries: dict[
            tuple[str, ...], tuple[CanonicalForm, ...]
        ] = {}  # the features, by an arc's first two places
        self._values: dict[tuple[CanonicalForm, ...], CanonicalForm] = {}
        self._attribute = function.curve.attribute

    def __call__(self, arc: FlowArc, arriving: Held) -> CanonicalForm:
        forms = [side for sides in zip(*self._function.divided, strict=True) for side in sides]
        features = (
            arriving[self._attribute],
            *(sum((arriving[flow.attribute] * form[flow] for flow in form), CanonicalForm()) for form in forms),
        )
        self._entries.setdefault(arc.places[:2], features)
        if features not in self._values:
            self._values[features] = self._added_columns(features)
        scale, offset = self._by_period
        return (self._values[features] * scale + features[0] * offset) * self._side

    def _added_columns(self, features: Sequence[CanonicalForm]) -> CanonicalForm:
        """One for each group of columns that age alike: what it adds to the value of those that age more slowly."""
        groups = self._columns.age_groups

        def added_by(group: int) -> Callable[[Floats], Floats]:
            def value(columns: Floats, last: int) -> Floats:
                kept = [each.only(lambda column: groups[column] <= last) for each in features]
                return highest_plane(self._planes, _valued(kept, columns)) if any(kept) else 0 * columns[0]

            return lambda columns: value(columns, group) - value(columns, group - 1)

        used = sorted({groups[column] for each in features for column in each})
        return CanonicalForm({self._columns.add(group, added_by(group)): 1 for group in used})

    @cached_property
    def _edges(self) -> list[Floats]:
        """Of each ratio's parts. They are narrow where the sample is dense, and never very wide."""
        divided, (features, weights), edges = self._function.divided, self._sample, []
        for place, ((low, high), (count, splits)) in enumerate(divided.values(), 1):
            bottom = features[place + len(divided)]
            ratios = np.append(features[place, bottom > 0] / bottom[bottom > 0], [low, high]).clip(low, high)
            shares, order = np.append((weights * bottom)[bottom > 0], [0, 0]), ratios.argsort()
            so_far = shares[order].cumsum() / (shares.sum() or 1)
            coarse = np.interp(np.linspace(0, 1, 4 * count), so_far, ratios[order])
            coarse[[0, -1]] = low, high
            length = np.append(0, np.sqrt(np.diff(coarse)).cumsum())
            edges.append(np.interp(np.linspace(0, length[-1], count * splits + 1), length, coarse))
            edges[-1][[0, -1]] = low, high
        return edges

    def _most_within(self, cells: list[Interval]) -> Floats:
        """(P, T, K) or less."""
        most = self._side * self._function.within(dict(zip(self._function.divided, cells, strict=True)))[self._side > 0]
        return np.broadcast_to(most, (*np.shape(most)[:-1], len(cells[0][0])))

    @cached_property
    def _by_period(self) -> tuple[Floats, Floats]:
        """A scale and an offset, which lift the mean curve above that of each path and period."""
        if self._function.is_steady:
            return np.ones(()), np.zeros(())
        mean = _mean(most := self._most_within(_grid(self._edges)))
        centred = mean - mean.mean()
        scale = np.maximum(most @ centred / (centred @ centred or np.inf), 0)
        return scale, (most - scale[..., None] * mean).max(axis=-1)

    @cached_property
    def _planes(self) -> Floats:
        """Tilts are fitted at the centres of coarse cells, and interpolated for the fine ones."""
        from scipy.ndimage import zoom

        _, splits = next(iter(self._function.divided.values()))[1]
        axes = [(edges[:-1:splits] + edges[splits::splits]) / 2 for edges in self._edges]
        centres = np.array(list(product(*axes)))
        tilts = fit_tilts(centres, _mean(self._most_within([(each, each) for each in centres.T])), *self._sample)
        tilts = zoom(
            tilts.reshape(*map(len, axes), -1), [*[splits] * len(axes), 1], order=1, mode="nearest", grid_mode=True
        )
        low, high = np.transpose(cells := _grid(self._edges), (1, 2, 0))
        return planes_above(low, high, _mean(self._most_within(cells)), tilts.reshape(low.shape))

    @cached_property
    def _sample(self) -> tuple[Floats, Floats]:
        """The features and the weights of block-scenarios on the routes that lead here, of the arcs that are known so
        far."""
        found, from_pile = [], [each for start, each in self._entries.items() if start[0] not in self._spec.mines]
        for route, (attributes, weights) in self._feed.items():
            if self._function.curve.location in downstream(self._spec, [route.destination]):
                features = self._entries.get(route) or (from_pile or list(self._entries.values()))[0]
                count = max((column for each in features for column in each), default=0) + 1
                found.append(np.vstack([_valued(features, self._columns.of(attributes, count)), weights]))
        return np.hstack(found)[:-1], np.hstack(found)[-1]


def can_be_fitted(
    spec: Spec, objective: Objective, function: RatioFunction, functions: dict[Curve, RatioFunction], columns: Columns
) -> bool:
    """Whether what a block-scenario holds on arrival is known from its arc alone, but for ageing; and whether its value
    need not be carried through a stockpile."""
    location, piles = function.curve.location, {name for name, each in spec.locations.items() if each.stockpile}
    feeding = {name for name, each in spec.locations.items() if location in downstream(spec, each.to)}
    for (name, _), recovery in objective.recoveries.items():
        is_steady = functions[recovery].is_steady if isinstance(recovery, Curve) else np.ptp(recovery) == 0
        if name in feeding and (not is_steady or piles & feeding & downstream(spec, [name])):
            return False
    is_recovery = any(isinstance(each, Curve) and each == function.curve for each in objective.recoveries.values())
    is_stocked = is_recovery and piles & downstream(spec, [location])
    return bool(function.divided and columns.ages_in_order and not is_stocked)


def _grid(edges: Sequence[Floats]) -> list[Interval]:
    """For each ratio, its ends in every cell."""
    parts = np.array(list(product(*(range(len(each) - 1) for each in edges))), dtype=int).T
    return [(each[part], each[part + 1]) for each, part in zip(edges, parts, strict=True)]


def _mean(by_period: Floats) -> Floats:
    return by_period.reshape(-1, by_period.shape[-1]).mean(axis=0)


def _valued(features: Sequence[CanonicalForm], columns: Floats) -> Floats:
    return np.array([sum((each[at].max() * columns[at] for at in each), 0 * columns[0]) for each in features])
