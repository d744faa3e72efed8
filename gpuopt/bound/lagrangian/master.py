"""The master problem: the best convex combination within a partition, its purchases, and the multipliers that go with
them.

docs/explanation/bound.md writes the linear programme down, in these words. Its columns are, in order: `mined` by cell,
`bought` by option and period, `slack` by direction, an envelope's variables, any tax losses, and then the routings as
they are offered. Its rows are, in order: directions, pieces, slopes, the purchases' ties, and the indicators' operating
spans. HiGHS minimizes, so it is given every value negated.
"""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from gpuopt.bound.envelope.dates import Dates
from gpuopt.bound.envelope.envelope import Envelope
from gpuopt.bound.envelope.variables import Programme
from gpuopt.bound.lagrangian.directions import directions_from
from gpuopt.bound.lagrangian.partition import MINED, UNMINED, Partition
from gpuopt.bound.lagrangian.units import Units
from gpuopt.bound.linear.linear_model import priced_value_of
from gpuopt.model.purchase_ties import tie_rows
from gpuopt.model.purchases import PurchaseMatrices
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.deadline import Deadline
from gpuopt.support.highs import set_options

_INFINITY = highspy.kHighsInf
_UNWATCHED_ITERATIONS = 10_000


@dataclass(frozen=True)
class Solution:
    value: float
    shares: Floats  # (cells,) mined
    purchases: Floats  # (K, T + 1)
    variables: Floats  # (V + 3W, T) as in Variables.programme
    multipliers: Floats  # (S, T, L)
    held_back: Floats  # (T, L) the excess that is left because a multiplier could move no further; negative for slack


class Master:
    """The programme about the multipliers `centre`, (S, T, L), whose means may move by `radius`, (T, L). Every mean
    has the router's `weights`."""

    def __init__(
        self,
        envelope: Envelope,
        matrices: PurchaseMatrices,
        dates: Dates,
        units: Units,
        partition: Partition,
        centre: Floats,
        radius: Floats,
        weights: Floats,
    ) -> None:
        model, (matrices, is_due) = envelope.model, dates.narrowed(matrices)
        self._units, self._centre, self._cells, self._shape = units, centre, partition.cells, matrices.cost.shape
        self._directions = directions = directions_from(centre, weights, model.top_price, radius, units)
        reach = directions.reach * units.size[directions.limit] / units.money
        self._rows = rows = len(directions.offset)
        self._at = directions.period[:rows], directions.limit[:rows]
        self._size = units.size[directions.limit[:rows]]

        priced_value, activity = self._columns(model.unrouted(matrices, centre, weights))
        self._constant, self._pieces = priced_value[-1], partition.pieces.shape[1]
        ties = tie_rows(matrices, is_due)
        matrix = sparse.bmat(
            [
                [None, sparse.csr_matrix(activity[:-1].T), directions.slack_matrix],
                [differences(partition.pieces, self._cells), None, None],
                [differences(partition.order, self._cells), None, None],
                [None, ties.matrix, None],
            ],
            format="csc",
        )
        lower = np.concatenate([np.zeros(self._cells), matrices.fewest.ravel(), 0 * reach], dtype=np.float64)
        upper = np.concatenate([np.ones(self._cells), matrices.most.ravel(), _INFINITY + reach], dtype=np.float64)
        lower[MINED], upper[UNMINED] = 1, 0
        tops = np.concatenate([-activity[-1], np.zeros(self._pieces + partition.order.shape[1]), ties.tops])
        floors = np.full(len(tops), -_INFINITY)
        floors[:rows] = tops[:rows] if directions.are_opposed else -_INFINITY
        floors[rows : rows + self._pieces] = 0
        floors[len(tops) - len(ties.floors) :] = ties.floors
        self._highs = highspy.Highs()
        set_options(self._highs, output_flag=False, simplex_scale_strategy=0)  # the units have scaled it, and better
        self._highs.addRows(len(tops), floors, tops, 0, [], [], [])
        self._add_columns(np.concatenate([np.zeros(self._cells), priced_value[:-1], -reach]), lower, upper, matrix)
        self._variables = 0
        if envelope.variables.outputs.size:
            self._add_variables(envelope.variables.programme(centre, weights, dates))
        if model.tax:
            self._add_losses(model.tax.row)
        self._piece_duals, self._row_duals = np.full(self._pieces, -np.inf), np.zeros(rows)

    def offer(self, routed: Floats, least_gain: float) -> float:
        """Offer one routing of each piece, and add as columns those that would gain. Returns their gain together.

        `routed` is the result of `Router.route`, priced at the centre.
        """
        priced_value, activity = self._columns(routed / len(self._centre))
        gain = (priced_value - activity @ self._row_duals - self._piece_duals) * self._units.money
        chosen = np.flatnonzero(gain > least_gain / max(self._pieces, 1))
        matrix = sparse.vstack([sparse.csc_matrix(activity[chosen].T), sparse.eye(self._pieces).tocsc()[:, chosen]])
        self._add_columns(priced_value[chosen], np.zeros(len(chosen)), np.full(len(chosen), _INFINITY), matrix.tocsc())
        return float(gain[chosen].sum())

    def solve(self, deadline: Deadline) -> Solution | None:
        """The optimum over the routings offered so far. None if HiGHS gave up, or the deadline passed."""
        highs, rows, directions = self._highs, self._rows, self._directions
        _run(highs, deadline)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal and not deadline.has_passed():
            set_options(highs, simplex_scale_strategy=2)  # its default, for numbers that the units left far apart
            highs.clearSolver()
            _run(highs, deadline)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        set_options(highs, simplex_strategy=4)  # primal, since only columns are added from here on
        found = highs.getSolution()
        values, duals = np.array(found.col_value), -np.array(found.row_dual)
        self._row_duals, self._piece_duals = duals[:rows], duals[rows : rows + self._pieces]
        at, first_slack = self._at, self._cells + int(np.prod(self._shape))
        slack, variables = np.split(values[first_slack:], [len(directions.reach)])
        moves, (shift, factor, held_back) = (
            self._row_duals * self._units.money / self._size,
            np.zeros((3, *self._centre.shape[1:])),
        )
        np.add.at(shift, at, moves * directions.offset)
        np.add.at(factor, at, moves * directions.slope)
        excess = slack * self._units.size[directions.limit] * directions.sign
        np.add.at(held_back, (directions.period, directions.limit), excess * directions.is_held)
        return Solution(
            value=(self._constant - highs.getObjectiveValue()) * self._units.money,
            shares=values[: self._cells],
            purchases=values[self._cells : first_slack].reshape(self._shape),
            variables=variables[: self._variables].reshape(-1, self._centre.shape[1]),
            multipliers=self._centre * (1 + factor) + shift,
            held_back=held_back,
        )

    def _add_variables(self, programme: Programme) -> None:
        priced_value, activity = self._columns(programme.outputs)
        between = sparse.csc_matrix((self._highs.getNumRow() - activity.shape[1], len(priced_value)))
        self._highs.addRows(len(programme.tops), programme.floors, programme.tops, 0, [], [], [])
        matrix = sparse.vstack([sparse.csc_matrix(activity.T), between, programme.matrix], format="csc")
        self._add_columns(priced_value, 0 * programme.upper, programme.upper, matrix)
        self._variables = len(priced_value)

    def _add_losses(self, row: int) -> None:
        """A column for what each period hands to the next, in each scenario whose multipliers are its own."""
        own, directions = np.unique(self._centre[..., row], axis=0), self._directions
        (scenarios, periods), at = own.shape, np.flatnonzero(self._at[1] == row)
        period = self._at[0][at]
        weights = directions.offset[at] + directions.slope[at] * own[:, period]
        column = np.arange(scenarios)[:, None] * (periods + 1) + period
        places = np.tile(at, 2 * scenarios), np.concatenate([column + 1, column]).ravel()
        shape = self._highs.getNumRow(), scenarios * (periods + 1)
        matrix = sparse.csc_matrix((np.concatenate([weights, -weights]).ravel(), places), shape)
        matrix = matrix[:, np.arange(shape[1]).reshape(scenarios, -1)[:, 1:-1].ravel()]
        priced_value = np.diff(own, axis=1).ravel() * self._units.size[row] / self._units.money
        self._add_columns(priced_value, 0 * priced_value, _INFINITY + 0 * priced_value, matrix)

    def _columns(self, outputs: Floats) -> tuple[Floats, Floats]:
        """The value at the centre, and the activity in each direction, of outputs that are means over the scenarios."""
        priced_value, (plain, priced) = priced_value_of(outputs) / self._units.money, outputs
        at = slice(None), *self._at
        activity = (self._directions.offset * plain[at] + self._directions.slope * priced[at]) / self._size
        return priced_value, np.where(np.abs(activity) > 1e-9, activity, 0)

    def _add_columns(self, priced_value: Floats, lower: Floats, upper: Floats, matrix: sparse.csc_matrix) -> None:
        self._highs.addCols(
            len(priced_value), -priced_value, lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )


def _run(highs: highspy.Highs, deadline: Deadline) -> None:
    """Only a long solve checks in, since that takes the interpreter from the other threads at every iteration."""

    def on_iteration(event: Any) -> None:
        deadline.check_in()
        event.interrupt(deadline.has_passed())

    ends = highs.getRunTime() + max(deadline.seconds_left(), 0.0)
    set_options(highs, simplex_iteration_limit=_UNWATCHED_ITERATIONS, time_limit=ends)
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kIterationLimit:
        set_options(highs, simplex_iteration_limit=highspy.kHighsIInf)
        highs.cbSimplexInterrupt.subscribe(on_iteration)
        highs.run()
        highs.cbSimplexInterrupt.clear()


def differences(pairs: Ints, cells: int) -> sparse.coo_matrix:
    """A row for each pair of cells: the second less the first."""
    count = pairs.shape[1]
    return sparse.coo_matrix(
        (np.repeat([-1.0, 1.0], count), (np.tile(np.arange(count), 2), pairs.ravel())), (count, cells)
    )
