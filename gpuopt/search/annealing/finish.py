"""Bringing a plan to rest on the exact objective."""

from pydantic.dataclasses import dataclass

from gpuopt.backend.engine.scorer import Score
from gpuopt.search.annealing.annealer import Annealer
from gpuopt.search.annealing.repair import Repair
from gpuopt.search.recourse.last_periods import end_mines_sooner
from gpuopt.search.run.swarm import SwarmSettings
from gpuopt.support.parameters import CHECKED, Count


@dataclass(frozen=True, config=CHECKED)
class FinishParameters:
    descents: Count = 2  # batches that take only gains, each between two polishes of the streams
    most_narrow_scenarios: Count = 64  # with more, a GPU finishes the plan itself


class Finish:
    def __init__(self, annealer: Annealer, repair: Repair, parameters: FinishParameters) -> None:
        self._annealer, self._run, self._repair, self._parameters = annealer, annealer.run, repair, parameters

    def settle(self) -> Score:
        """Repair the engine's plan, and descend from it with every kind of move. Returns the leading chain's score."""
        annealer, run = self._annealer, self._run
        self._repair.meet_hard_limits()
        if not annealer.has_time:
            self._leave_gpu()
        for _ in range(self._parameters.descents):
            run.end_step(annealer.recourse.polish(run.engine))
            annealer.anneal_exactly(0, annealer.parameters.stiff_odds | annealer.parameters.purchase_odds)
        score = run.end_step(annealer.recourse.polish(run.engine))
        if run.engine.indicators:
            end_mines_sooner(run.engine, run.leader, annealer.recourse.polish)
            annealer.recourse.close_plants(run.engine)
            score = run.end_step(run.engine.scorer.score())
        return score

    def finish_best(self, swarm: SwarmSettings) -> None:
        """Settle the best plan once more, and have the recourse give it its last streams."""
        self._leave_gpu()
        self._run.return_to_best()
        self.settle()
        self._run.return_to_best()
        self._annealer.recourse.finish(self._run, swarm)

    def _leave_gpu(self) -> None:
        """The last steps take the periods in order, so only the scenarios are side by side."""
        run, parameters = self._run, self._parameters
        if run.cpu_engine and run.problem.scenarios <= parameters.most_narrow_scenarios:
            run.go_on_with_cpu()
            self._annealer.discount_temperatures()
            run.scales.set_smoothing(self._repair.cold_smoothing)
