"""A study with its blocks read: all that a plan is valued against."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuopt.arrays import Ints
from gpuopt.blocks.timing import Timing
from gpuopt.model.clusters import Clustering
from gpuopt.model.deposit import Deposit, read_deposit
from gpuopt.model.network import Network, build_network
from gpuopt.model.purchases import PurchaseRules, build_purchase_rules
from gpuopt.model.scenarios import choose_scenarios
from gpuopt.study.calendar import Calendar
from gpuopt.study.load import Study
from gpuopt.study.schema import Spec


@dataclass(frozen=True)
class Problem:
    """T periods, S scenarios, and N blocks numbered one mine after the other."""

    study: Study
    calendar: Calendar
    network: Network
    purchase_rules: PurchaseRules
    deposits: list[Deposit]
    first_block: Ints  # (mines + 1,)
    realization: Ints  # (mines, S) each mine's realization in each scenario, from 0
    path: Ints  # (S,) likewise, of the uncertain constants

    @property
    def spec(self) -> Spec:
        return self.study.spec

    @property
    def periods(self) -> int:
        return self.spec.periods

    @property
    def scenarios(self) -> int:
        return self.realization.shape[1]

    @property
    def blocks(self) -> int:
        return int(self.first_block[-1])

    @cached_property
    def timing(self) -> Timing:
        earliest, latest = zip(*((each.timing.earliest, each.timing.latest) for each in self.deposits), strict=True)
        return Timing(np.concatenate(earliest), np.concatenate(latest))

    def made_minable(self, period: Ints) -> Ints:
        """The schedule within each block's own periods, and put off as far as slopes and sinking rates demand."""
        period = np.clip(period, self.timing.earliest, self.timing.latest)
        for _, deposit, blocks in self.mines():
            deposit.precedence.delay_to_fit(period[blocks], self.periods)
        return period

    def mines(self) -> Iterator[tuple[int, Deposit, slice]]:
        """Each mine's number, its deposit and its blocks."""
        for index, deposit in enumerate(self.deposits):
            yield index, deposit, slice(self.first_block[index], self.first_block[index + 1])

    def membership(self, mine: int, clustering: Clustering) -> Ints:
        """(R, N) positions in `network.clusters`; theta in the paper."""
        return self.network.first_cluster[mine].astype(np.int16)[self.deposits[mine].material] + clustering.cluster

    def describe(self, block: int) -> str:
        mine = int(np.searchsorted(self.first_block, block, side="right")) - 1
        return self.deposits[mine].describe(block - self.first_block[mine])


def build_problem(study: Study) -> Problem:
    spec = study.spec
    scenarios = choose_scenarios(study, [*(mine.realizations for mine in spec.mines.values()), spec.paths])
    calendar = Calendar(spec)
    deposits = [read_deposit(study, name) for name in spec.mines]
    return Problem(
        study=study,
        calendar=calendar,
        network=build_network(spec),
        purchase_rules=build_purchase_rules(spec, calendar),
        deposits=deposits,
        first_block=np.cumsum([0] + [len(deposit.rows) for deposit in deposits]),
        realization=scenarios[:-1],
        path=scenarios[-1],
    )
