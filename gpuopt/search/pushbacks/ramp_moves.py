"""A mine's ramps in the search: laying them by the marginal values, and moving the walls between them."""

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.ramps.laying import RampLayer
from gpuopt.pushbacks.ramps.road_building import LayingParameters, NoRoom
from gpuopt.pushbacks.shaping import Shaper
from gpuopt.support.arrays import Array, Bools, Floats, Ints
from gpuopt.support.parameters import CHECKED, Count, Positive, Share


@dataclass(frozen=True, config=CHECKED)
class RampParameters:
    laying: LayingParameters = LayingParameters()
    shaped_at: Share = 0.35  # the stage at which a candidate lays ramps, if it first moves the walls of its guide
    # A guide is charged this share of its objective, times the share of its blocks that would need further ramps.
    scatter_cost: Positive = 0.15
    reach: Count = 2  # times that of a wall's step: the blocks whose marginal values are read
    # Of a block's loss, a share that each candidate draws between these is its marginal value, and the rest its volume.
    least_trust: Share = 0.4
    most_trust: Share = 0.85
    reheating: Share = 0.2  # the progress from which the walls cool again, once the ramps are laid
    rewarming: Share = 0.6  # the same in a later candidate
    # The stages at which a candidate that refines a plan begins, and at which its walls come to rest.
    refining_from: Share = 0.65
    refining_until: Share = 0.9
    unserved_share: Share = 0.025  # no step of the walls may leave more


class RampMover:
    """For one mine, and one thread."""

    def __init__(self, deposit: Deposit, roomy: Deposit, never: int, parameters: RampParameters) -> None:
        """`roomy` is the mine with room for ramps."""
        self._deposit, self._parameters, self.reach = deposit, parameters, parameters.reach
        self._layer, self.guide_shaper = RampLayer(deposit, never, parameters.laying), Shaper(roomy, never)

    def laid(self, guide: PushbackDesign, stakes: Array | None, random: np.random.Generator) -> PushbackDesign:
        """The guide with ramps. `stakes` are as for the walls; an empty guide has none. Raises NoRoom."""
        if stakes is None:
            return self._layer.laid(guide)
        label = guide.ranked()[1]
        value, is_known = stakes["block_value"], stakes["is_allowed"] & (np.arange(stakes.shape[1]) != label[:, None])
        loss: Floats = np.take_along_axis(value, label[:, None], axis=1) - value
        usual = (np.abs(loss) * is_known).sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)
        share = np.where(is_known, np.maximum(loss, 0) / np.where(usual > 0, usual, 1), 1)
        trust = random.uniform(self._parameters.least_trust, self._parameters.most_trust)
        return self._layer.laid(guide, 1 + trust * (share - 1))

    def allowed(self, design: PushbackDesign) -> Bools:
        """(N, count + 1): the labels that its ramps leave each block. A pushback may not sink beyond their reach."""
        (numbers, label), level = design.ranked(), self._deposit.bench
        least, most = self._layer.limits(numbers, design.ramps)
        labels, floors = np.arange(len(numbers) + 1), np.zeros(len(numbers) + 1, dtype=int)
        floors[:-1] = [level[label == each].min() for each in labels[:-1]]
        for line in design.ramps:
            reached = self._deposit.grid.cells_at(line.points)[:, 0].min()
            place = np.searchsorted(numbers, line.pushback)
            floors[place] = min(floors[place], reached - self._deposit.ramp.last_benches)
        return np.asarray((least[:, None] <= labels) & (labels <= most[:, None]) & (level[:, None] >= floors))

    def moved(self, before: PushbackDesign, label: Ints, is_mined: Bools) -> PushbackDesign | None:
        """The design of these labels, with the ramps of that before, and with more if those no longer serve it. None if
        it cannot be served."""
        layer, most = self._layer, self._parameters.unserved_share * is_mined.sum()

        def unserved(design: PushbackDesign) -> int:
            return int((layer.unserved(design) & is_mined).sum())

        try:
            design = layer.refitted(PushbackDesign((label + 1) % (before.last + 1), before.ramps))
            if unserved(design) > most and unserved(design := layer.without_slivers(design)) > most:
                design = layer.repaired(design)
                if unserved(design) > max(most, unserved(before)):
                    return None
        except NoRoom:
            return None
        return design if all(each in design.ramps for each in self._deposit.centre_lines) else None

    def scatter_charge(self, guide: PushbackDesign) -> float:
        """A share of a guide's objective, for the pieces that one ramp to each bench would not serve."""
        return self._parameters.scatter_cost * self._layer.scattered(guide).sum() / max(guide.is_inside.sum(), 1)
