"""Trials side by side, and the best of what they find."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event

from gpuopt.search.pushbacks.evaluation import Trial, Workshop
from gpuopt.search.pushbacks.state import Candidate, PushbackState
from gpuopt.search.run.run import Run

_CHECK_IN_EVERY = 0.1  # seconds


class Race:
    """Keeps the run's best plan the same as the first of `state.candidates`."""

    def __init__(self, run: Run[PushbackState], state: PushbackState, workshops: list[Workshop], kept: int) -> None:
        self._run, self._state, self.workshops, self._kept = run, state, workshops, kept

    def run_trials(self, trials: list[Trial]) -> list[Candidate]:
        """Run a trial in each workshop, and return what they found. Which finishes first makes no difference."""
        run, must_stop = self._run, Event()
        with ThreadPoolExecutor(len(trials), "gpuopt-trial") as pool:
            try:
                if run.is_stopped:
                    must_stop.set()
                pending = [
                    pool.submit(w.run, t, must_stop.is_set) for w, t in zip(self.workshops, trials, strict=False)
                ]
                while wait(pending, _CHECK_IN_EVERY).not_done and not run.is_stopped:
                    run.check_in()
                    run.show_progress()
            finally:
                must_stop.set()
        found, moves = zip(*(each.result() for each in pending), strict=True)
        run.moves += sum(moves)
        self._state.trials += len(trials)
        self.enter(candidates := list(filter(None, found)))
        return candidates

    def enter(self, found: Iterable[Candidate]) -> None:
        """Keep the best candidate of each of the best families."""
        state, leaders = self._state, dict[int, Candidate]()
        for each in sorted([*state.candidates, *found], key=lambda each: each.rank, reverse=True):
            leaders.setdefault(each.family, each)
        former, state.candidates = state.candidates[:1], list(leaders.values())[: self._kept]
        if state.candidates and not (former and former[0] is state.candidates[0]):
            self.take_up_leader()

    def take_up_leader(self) -> None:
        """Make the first candidate the run's best plan, even if another was worth more."""
        run, best = self._run, self._state.candidates[0].priced
        run.engine.slots.load(best.plan, best.multipliers)
        run.best = None
        run.end_step(run.engine.scorer.score())
