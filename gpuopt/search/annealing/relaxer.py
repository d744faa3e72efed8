"""When the default solver waits for the relaxation, and when it lets the bound be proved beside the search."""

from typing import Self

from gpuopt.search.annealing.alternatives import renewed
from gpuopt.search.annealing.relaxed_start import BoundParameters, Found, RelaxedSolves
from gpuopt.search.annealing.state import DefaultState, Relaxed
from gpuopt.search.run.background import BackgroundTask
from gpuopt.search.run.run import Run
from gpuopt.support.machine import give_back_memory


class Relaxer:
    """Keeps `state.relaxed` and the run's bound. Use it in a `with` statement, which ends its threads."""

    def __init__(self, run: Run[DefaultState], state: DefaultState, parameters: BoundParameters) -> None:
        self._run, self._state, self._parameters = run, state, parameters
        self._proof: BackgroundTask[Found] | None = None
        self._tightening: BackgroundTask[None] | None = None
        self._solves = RelaxedSolves(run, state, parameters)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for task in (self._proof, self._tightening):
            if task:
                task.cancel()

    def begin(self) -> None:
        """Find the starts, and leave the rest of the bound's work running. A resumed run that has both already goes on
        only if its relaxation was cut short and the budget is now larger; its annealing runs then begin again too."""
        run, state = self._run, self._state
        if state.relaxed and state.relaxation and run.budget.exceeds(state.relaxed.budget):
            state.relaxed, state.relaxation_began, state.is_proving, state.annealing_runs = None, None, None, 0
        if not state.relaxed:
            self._adopt(self._solves.first_starts())
            give_back_memory()
        if state.is_proving and not run.is_stopped:
            # Under a budget of moves, the clock must decide neither the starts nor when a gap is reached.
            has_rounds = self._parameters.rounds_for(run) > (state.relaxation.rounds if state.relaxation else 0)
            goes_first = not run.workers.spare_threads or bool(
                run.budget.iterations and (has_rounds or run.budget.gap_limit)
            )
            threads = self._threads(goes_first)
            self._proof = BackgroundTask(run, threads, lambda deadline: self._solves.prove(deadline, threads))
            if goes_first:
                self._take_result()
        self._tighten()

    @property
    def value(self) -> float | None:
        """That of the relaxation's solution which gave the first start, unless the run was resumed since."""
        return self._solves.value

    def collect(self) -> None:
        """Take up the starts that the bound's work has found, if it is done. Under a budget of moves it is waited for,
        so that the clock cannot change the plan."""
        if self._proof and (self._proof.is_done or self._run.budget.iterations):
            self._take_result()
            self._tighten()

    def has_renewed_starts(self) -> bool:
        """Whether it has just taken up better starts, early enough to begin the first annealing run again."""
        state, run, before = self._state, self._run, self._state.relaxed
        if not (state.annealing_runs or run.budget.iterations) and run.done < self._parameters.renew_until:
            self.collect()
        return state.relaxed is not before and not state.has_own_start

    def end(self) -> None:
        """Take the bound as it is. A budget of moves has paid for all its rounds, so they are waited for."""
        if self._proof and not self._run.budget.iterations:
            self._proof.cancel()
        self._take_result()
        if self._tightening:
            self._tightening.cancel()
            self._tightening.result()

    def _threads(self, goes_first: bool) -> int:
        workers = self._run.workers
        lent = max(workers.threads // self._parameters.threads_per_lent, 1)
        return workers.threads if goes_first else lent if self._run.engine.device.is_host else workers.spare_threads

    def _tighten(self) -> None:
        """Once the rounds are over. It changes no start, but under a budget of moves it may decide when a gap is
        reached."""
        run, parameters = self._run, self._parameters
        if self._proof or run.is_stopped or not self._solves.can_tighten:
            return
        goes_first = not run.workers.spare_threads or bool(run.budget.iterations)
        threads, share = (
            self._threads(goes_first),
            parameters.rounds_share if goes_first else parameters.tightening_share,
        )
        self._tightening = BackgroundTask(run, threads, lambda deadline: self._solves.tighten(deadline, threads, share))
        if goes_first:
            self._tightening.result()

    def _take_result(self) -> None:
        if self._proof:
            found, self._proof, self._state.is_proving = self._proof.result(), None, None
            self._adopt(found)

    def _adopt(self, found: Found) -> None:
        state, starts = self._state, list(found.starts)
        state.contenders = renewed(state.contenders or (), found.contenders) or None
        if starts or not state.relaxed:
            first, rivals = starts[0] if starts else None, starts[1:] or None
            state.relaxed = Relaxed(first, self._run.budget, rivals, state.is_proving)
