"""A search's checkpoint file: what it may resume from, and where it saves."""

import logging
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from gpuopt.model.clusters import Clustering, KMeansFit, cluster_deposit
from gpuopt.model.problem import Problem
from gpuopt.search.checkpoint import State, clusters_from, clusters_state, read_checkpoint, write_checkpoint
from gpuopt.search.identity import identity, require_same
from gpuopt.search.settings import SolverSettings
from gpuopt.storage.run_folder import check_room, claiming

_log = logging.getLogger(__name__)


class Keeper:
    def __init__(self, problem: Problem, path: Path | None, settings: SolverSettings, seed: int, resume: bool) -> None:
        """With no `path`, nothing is kept."""
        self._problem, self._path = problem, path
        self._fixed: State = {}
        self.saved: State | None = None
        if path is None:
            return
        self._fixed["identity"] = identity(problem, settings, seed)
        if resume and path.exists():
            self.saved = read_checkpoint(path)
            require_same(self.saved["identity"], self._fixed["identity"], path)
            _log.info("Resuming after %.0f s of search", self.saved["seconds"])
        elif resume:
            _log.info("There is no %s to resume from, so the search begins", path)
        check_room(path.parent, problem)

    def claiming(self) -> AbstractContextManager[None]:
        return claiming(self._path.parent) if self._path else nullcontext()

    def clusterings(self, fit: KMeansFit) -> list[Clustering]:
        """A saved policy means nothing without the clusters that it was made for."""
        if self.saved:
            clusterings = clusters_from(self.saved["clusters"], self._problem)
        else:
            clusterings = [cluster_deposit(self._problem.spec, deposit, fit) for deposit in self._problem.deposits]
        self._fixed["clusters"] = clusters_state(clusterings)
        return clusterings

    def keep(self, state: State) -> None:
        if self._path:
            write_checkpoint(self._path, self._fixed | state)
