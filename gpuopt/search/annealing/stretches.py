"""Annealing a few periods of the best plan again, with the others held. A whole annealing run is lucky in some periods
and unlucky in others; this keeps the luck of each."""

from dataclasses import replace

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.search.annealing.annealer import Annealer
from gpuopt.search.annealing.annealing_run import AnnealingParameters, AnnealingRun
from gpuopt.search.annealing.finish import Finish
from gpuopt.search.annealing.state import AnnealingPlace
from gpuopt.search.annealing.windows import WINDOW_PERIODS
from gpuopt.support.parameters import CHECKED, Count, Share


@dataclass(frozen=True, config=CHECKED)
class StretchParameters:
    after_annealing_runs: Count = 2  # stretches follow each annealing run from this one on
    late: Share = 0.5  # of the budget: and any that ends after this, since a hurried one would seldom beat it
    stage: Share = 0.6  # at which each begins
    moves_per_block: Count = 250  # of the stretch
    failures_per_effort: Count = 4  # once a stretch has gained, each so many in a row add those moves again
    fewest_periods: Count = 4
    most_share: Share = 0.4  # of the periods in which the plan mines
    most_failures: Count = 12  # in a row
    least_gain: Share = 1e-6  # of the objective; less is a failure
    batch_factor: Count = 2  # on a batch's moves for each block, since the streams of all periods follow each batch


class Stretches:
    def __init__(
        self, annealer: Annealer, finish: Finish, annealing: AnnealingParameters, parameters: StretchParameters
    ) -> None:
        self._annealer, self._run, self._finish, self._parameters = annealer, annealer.run, finish, parameters
        # A unit serves beyond the stretch, where the schedule cannot follow it.
        self._annealing = replace(annealing, purchases_until=parameters.stage, small_purchases_until=parameters.stage)

    def are_due(self, annealing_runs: int) -> bool:
        return annealing_runs >= self._parameters.after_annealing_runs or self._run.done > self._parameters.late

    def improve_best(self) -> None:
        """For as long as that gains."""
        run, parameters, failures, has_gained = self._run, self._parameters, 0, False
        while failures < parameters.most_failures and self._annealer.has_time:
            before = run.return_to_best()
            mined = np.bincount(run.engine.slots.plan(run.leader).period, minlength=run.problem.periods + 1)[:-1]
            if not (stretch := self._drawn(np.flatnonzero(mined).tolist())):
                return
            moves = self._annealer.parameters
            per_move = round(moves.blocks_per_batch_move * run.problem.periods / len(stretch) / parameters.batch_factor)
            annealer = Annealer(run, self._annealer.recourse, replace(moves, blocks_per_batch_move=per_move), stretch)
            effort = 1 + has_gained * failures / parameters.failures_per_effort
            left = effort * parameters.moves_per_block * int(mined[stretch].sum())
            AnnealingRun(annealer, self._annealing).cool(AnnealingPlace(parameters.stage, left, run.scales.sizes))
            least = before._replace(objective=before.objective + parameters.least_gain * abs(before.objective))
            failures, has_gained = (0, True) if self._finish.settle() > least else (failures + 1, has_gained)

    def _drawn(self, worked: list[int]) -> range:
        """Early periods more often, as their money counts for more. It is empty if the plan is too short to divide."""
        engine, parameters = self._run.engine, self._parameters
        wanted = max(WINDOW_PERIODS * engine.capacity.windows, parameters.fewest_periods)
        if (length := min(wanted, int(parameters.most_share * len(worked)))) < parameters.fewest_periods:
            return range(0)
        firsts = np.arange(worked[0], worked[-1] + 2 - length)
        odds = engine.problem.calendar.discount[firsts]
        first = int(engine.random.choice(firsts, p=odds / odds.sum()))
        return range(first, first + length)
