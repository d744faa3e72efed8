"""With a plan's streams held, the flow is linear in the rock that is mined, through stockpiles and lookbacks too."""

import numpy as np
from scipy import sparse

from gpuopt.bound.linear.linear_model import LinearModel
from gpuopt.plans.plan import Plan, stream_shares
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats


class HeldFlow:
    """L rows. A period hands on M amounts: each attribute of each stockpile, and then the states that are looked back
    on."""

    def __init__(self, problem: Problem, model: LinearModel, plan: Plan, scenarios: int) -> None:
        """For the first so many scenarios."""
        self._problem, self._model, self._path = problem, model, problem.path[:scenarios]
        self._piles = [name for name, location in problem.spec.locations.items() if location.stockpile]
        (periods, self._rows), self._attributes = model.top_price.shape, len(problem.spec.attributes)
        self._stocks = len(self._piles) * self._attributes
        routes = [tuple(each) for each in problem.network.routes]
        by_start = self._by_start(plan, [*routes, *((pile,) for pile in self._piles)])
        from_piles = by_start[:, :, len(routes) :].reshape(periods, scenarios, self._stocks, by_start.shape[-1])
        later = self._later(from_piles)
        # (T, S, routes, A, L + M + 1): the outputs of a unit of each attribute. The cash includes its stock's.
        self.by_route = by_start[:, :, : len(routes)].copy()
        self.by_route[..., -1] += np.einsum(
            "tsram,tsm->tsra", self.by_route[..., self._rows : -1], later[..., -1].sum(3)
        )
        # From the L + M outputs of each period and scenario to the rows of each.
        period, scenario, amount, then, row = at = np.nonzero(later[..., :-1])
        width, own = by_start.shape[-1] - 1, sparse.eye(self._rows, by_start.shape[-1] - 1)
        places = (
            (then * scenarios + scenario) * self._rows + row,
            (period * scenarios + scenario) * width + self._rows + amount,
        )
        direct = sparse.kron(sparse.eye(periods * scenarios), own, format="csr")
        self.to_rows = direct + sparse.csr_matrix((later[at], places), direct.shape)
        first = problem.model.initial_piles
        opening = np.concatenate([np.zeros(0), *(first.get(pile, np.zeros(self._attributes)) for pile in self._piles)])
        totals = np.zeros((periods, scenarios, width))
        totals[0] = opening @ from_piles[0, ..., :-1]
        self.of_opening_stocks = (self.to_rows @ totals.ravel()).reshape(periods, scenarios, self._rows)

    def _by_start(self, plan: Plan, starts: list[tuple[str, ...]]) -> Floats:
        """(T, S, starts, A, L + M + 1), from each route and each stockpile. Of an arc that the model has several times,
        with other estimates, the first counts."""
        problem, model, path, attributes = self._problem, self._model, self._path, self._attributes
        shares = dict(
            zip(problem.network.streams, stream_shares(problem, plan)[..., : len(path)].swapaxes(0, 1), strict=True)
        )
        remembered = model.memory.effects if model.memory else model.effects[..., :0]
        width, whole = self._rows + self._stocks + remembered.shape[-1] + 1, np.ones((problem.periods, len(path)))
        found = np.zeros((*whole.shape, len(starts), attributes, width))
        for arc in dict.fromkeys(model.arcs):
            place, stocks = model.arcs.index(arc), np.zeros((*whole.shape, attributes, self._stocks))
            if arc.pile:
                each, first = np.arange(attributes), self._piles.index(arc.pile) * attributes
                stocks[..., each, first + each] = model.recovered[:, path, place, :attributes]
            own, states = model.effects[:, path, place, :attributes], remembered[:, path, place, :attributes]
            share = np.prod([shares.get(each, whole) for each in arc.streams], axis=0)
            start = starts.index(arc.places[: 1 if arc.places[0] in self._piles else 2])
            found[:, :, start] += share[..., None, None] * np.concatenate(
                [own[..., :-1], stocks, states, own[..., -1:]], -1
            )
        return found

    def _later(self, from_piles: Floats) -> Floats:
        """(T, S, M, T, L + 1): what a unit of each amount that a period hands on does in the later ones."""
        (periods, scenarios, stocks, width), rows = from_piles.shape, self._rows
        later = np.zeros((periods, scenarios, width - rows - 1, periods, rows + 1))
        if self._model.memory:
            later[:, :, stocks:, :, :-1] = self._model.memory.lags.weights[self._path].swapaxes(0, 1)
        for period in reversed(range(periods - 1) if stocks else ()):
            outputs = from_piles[period + 1]
            later[period, :, :stocks] = np.einsum("smn,sntl->smtl", outputs[..., rows:-1], later[period + 1])
            later[period, :, :stocks, period + 1] = outputs[..., [*range(rows), -1]]
        return later
