"""Making a plan meet its hard limits, which annealing on smooth ones only approaches."""

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.search.annealing.annealer import Annealer
from gpuopt.support.parameters import CHECKED, Count, Positive, Share


@dataclass(frozen=True, config=CHECKED)
class RepairParameters:
    """Temperatures are in multiples of the cash flow per block."""

    # Backing off: the margin inside each hard limit, as a share of its size, grows from batch to batch.
    first_margin: Share = 1e-4
    last_margin: Share = 0.05
    margins: Count = 40
    backing_temperature: Positive = 0.001
    # Pricing out: the cost of a breach, as a multiple of the usual, grows from batch to batch.
    first_cost: Positive = 1e-3
    last_cost: Positive = 1e4
    costs: Count = 40
    pricing_temperature: Positive = 0.5  # while a breach is cheap; it falls as the cost rises
    purchase_boost: Positive = 10  # on the odds of purchase moves meanwhile

    def __post_init__(self) -> None:
        if self.first_margin > self.last_margin or self.first_cost > self.last_cost:
            raise ValueError("the margins and the costs must rise")


class Repair:
    def __init__(self, annealer: Annealer, parameters: RepairParameters, cold_smoothing: float) -> None:
        self._annealer, self._run, self._parameters = annealer, annealer.run, parameters
        self.cold_smoothing = cold_smoothing

    def meet_hard_limits(self) -> None:
        """Change the engine's plan until it meets them, if that can be done. The limits are left as at an annealing
        run's end."""
        is_feasible = self._back_off()
        self._run.scales.set_smoothing(self.cold_smoothing)
        if not is_feasible:
            self._price_out_breaches()

    def _back_off(self) -> bool:
        """Aim ever further inside the limits, in all periods together: one block at a time, an excess would have
        nowhere to go among full periods. False if some are still broken."""
        annealer, parameters = self._annealer, self._parameters
        for margin in np.geomspace(parameters.first_margin, parameters.last_margin, parameters.margins):
            self._run.scales.set_smoothing(margin, margin)
            if annealer.follow_with_streams().feasible:
                return True
            annealer.anneal_in_windows(
                annealer.in_money(parameters.backing_temperature), annealer.parameters.stiff_odds
            )
        return False

    def _price_out_breaches(self) -> None:
        """Between a lower and an upper limit there is no backing off, and the purchases may have to change. So a breach
        starts cheap, which lets the plan move, and grows dear."""
        annealer, run, parameters = self._annealer, self._run, self._parameters
        purchases = {kind: parameters.purchase_boost * odds for kind, odds in annealer.parameters.purchase_odds.items()}
        for cost in np.geomspace(parameters.first_cost, parameters.last_cost, parameters.costs):
            run.scales.set_breach_cost(cost)
            temperature = annealer.in_money(parameters.pricing_temperature / (1 + cost))
            annealer.anneal_exactly(temperature, annealer.parameters.stiff_odds | purchases)
            if annealer.recourse.polish(run.engine)[run.leader].feasible:
                break
        run.scales.set_breach_cost(1)
