"""The constraints that span an option's dates, or several options: `once`, `group`, `required` and `needs`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpuopt.model.purchases import NO_OPTION, Alternative, Group, PurchaseMatrices
from gpuopt.support.arrays import Array, Bools, Floats, Ints


class TieRows(NamedTuple):
    """floors <= matrix @ purchases.ravel() <= tops"""

    matrix: sparse.csr_matrix
    floors: Floats
    tops: Floats


def tie_fault(matrices: PurchaseMatrices, purchases: Ints) -> str | None:
    """The first of those constraints that the purchases break, with the cure."""
    names, is_bought = matrices.names, purchases.sum(axis=1) > 0
    for option in np.flatnonzero(matrices.once & (purchases.sum(axis=1) > 1)):
        return f"it buys {names[option]} more than once. Keep one purchase."
    for group in matrices.groups:
        bought = [names[option] for option in group.options if is_bought[option]]
        if len(bought) > 1:
            return f"it buys {' and '.join(bought)}, which are of the group '{group.name}'. Keep one of them."
        if group.is_required and not bought:
            return f"it does not buy {' or '.join(names[each] for each in group.options)}, which is required. Buy it."
    for option in np.flatnonzero(is_bought & (matrices.needs != NO_OPTION)):
        first, needed = int((purchases[option] > 0).argmax()), matrices.needs[option]
        if not purchases[needed, : first + 1].any():
            return f"it buys {names[option]} in period {first}, which needs {names[needed]}. Buy that by then."
    return None


def tie_rows(matrices: PurchaseMatrices, is_due: Bools | None = None) -> TieRows:
    """Rows that all allowed purchases keep, if the options that are `is_due` are bought. For whole units they are also
    enough, except in a group with an option that can be bought several times."""
    (options, dates), rows, ends = matrices.most.shape, [], []
    is_due = np.zeros(options, dtype=bool) if is_due is None else is_due
    in_all, so_far = _most_in_all(matrices), np.tri(dates)

    def add(weights: dict[int, Any], floor: float, top: float) -> None:
        row = np.zeros((options, dates))
        for option, each in weights.items():
            row[option] = each
        rows.append(row)
        ends.append((floor, top))

    for option in np.flatnonzero(matrices.once | is_due).tolist():
        add({option: 1}, 1 if is_due[option] else -np.inf, 1 if matrices.once[option] else np.inf)
    for group in matrices.groups:
        if len(group.options) > 1:
            add({option: 1 / max(in_all[option], 1) for option in group.options}, -np.inf, 1)
        if group.is_required:
            add(dict.fromkeys(group.options, 1), 1, np.inf)
    for option, date in np.argwhere((matrices.needs != NO_OPTION)[:, None] & (matrices.most > 0)).tolist():
        own = so_far[date] if matrices.once[option] else (np.arange(dates) == date) / matrices.most[option, date]
        add({option: own, int(matrices.needs[option]): -so_far[date]}, -np.inf, 0)
    floors, tops = np.reshape(ends, (-1, 2)).T.astype(np.float64)
    return TieRows(sparse.csr_matrix(np.reshape(rows, (len(rows), options * dates))), floors, tops)


def nearest_allowed(matrices: PurchaseMatrices, wanted: Array, is_due: Bools | None = None) -> Ints | None:
    """The purchases that keep every constraint, and whose running totals differ least in money from the wanted ones.
    None if no purchases do."""
    is_within = ((matrices.fewest <= wanted) & (wanted <= matrices.most) & (wanted % 1 == 0)).all()
    if is_within and not tie_fault(matrices, wanted) and (is_due is None or wanted[is_due].any(axis=1).all()):
        return wanted.astype(np.int64)
    from scipy.optimize import Bounds, LinearConstraint, milp

    # The columns are the purchases, the differences of their running totals, and whether each option is bought.
    (options, dates), size, ties = wanted.shape, wanted.size, tie_rows(matrices, is_due)
    running, same = sparse.kron(sparse.eye(options), np.tri(dates)), sparse.eye(size)
    by_option, target = sparse.kron(sparse.eye(options), np.ones((1, dates))), wanted.cumsum(axis=1).ravel()
    members = np.reshape([np.isin(range(options), group.options) for group in matrices.groups], (-1, options))
    matrix = sparse.bmat(
        [
            [running, -same, None],
            [-running, -same, None],
            [by_option, None, sparse.diags(-1.0 * _most_in_all(matrices))],
            [None, None, sparse.csr_matrix(1.0 * members)],
            [ties.matrix, None, None],
        ]
    )
    tops = np.concatenate([target, -target, np.zeros(options), np.ones(len(members)), ties.tops])
    floors = np.concatenate([np.full(len(tops) - len(ties.floors), -np.inf), ties.floors])
    price = np.abs(matrices.price).max(axis=1)
    found = milp(
        np.concatenate([np.zeros(size), np.repeat(0.01 + price / (price.max() or 1), dates), np.zeros(options)]),
        constraints=LinearConstraint(matrix, floors, tops),
        integrality=np.repeat([1, 0, 1], [size, size, options]),
        bounds=Bounds(
            np.concatenate([matrices.fewest.ravel(), np.zeros(size + options)]),
            np.concatenate([matrices.most.ravel(), np.full(size, np.inf), np.ones(options)]),
        ),
    )
    return None if found.x is None else found.x[:size].round().astype(np.int64).reshape(wanted.shape)


def made_allowed(matrices: PurchaseMatrices, wanted: Array) -> Ints:
    """`nearest_allowed`, for a model's own matrices, which always allow some purchases."""
    found = nearest_allowed(matrices, wanted)
    assert found is not None
    return found


def with_alternative(matrices: PurchaseMatrices, wanted: Array, alternative: Alternative) -> Ints | None:
    """`nearest_allowed`, among the purchases that take this alternative. Its option is wanted when the group's was."""
    is_bought, is_ruled_out = matrices.settled_by(alternative)
    if matrices.fewest[is_ruled_out].any():
        return None
    wanted = np.where(is_bought[:, None], wanted[is_bought | is_ruled_out].sum(axis=0), wanted * ~is_ruled_out[:, None])
    return nearest_allowed(replace(matrices, most=matrices.most * ~is_ruled_out[:, None]), wanted, is_bought)


def require_satisfiable(matrices: PurchaseMatrices) -> None:
    """Raise ValueError, with the key and the cure, if no purchases keep the constraints."""

    def can_keep(groups: list[Group]) -> bool:
        return nearest_allowed(replace(matrices, groups=groups), matrices.fewest) is not None

    if not matrices.has_ties or can_keep(matrices.groups):
        return
    if not can_keep([]):
        forced = [matrices.names[each] for each in np.flatnonzero(matrices.fewest.any(axis=1) & (matrices.needs >= 0))]
        raise ValueError(
            f"capex.{' or '.join(forced)}: 'min' forces a purchase before the option that it needs can be bought. "
            "Raise its 'first', or drop 'min'."
        )
    group = next(each for count, each in enumerate(matrices.groups, 1) if not can_keep(matrices.groups[:count]))
    names = [matrices.names[option] for option in group.options]
    key = f"capex: nothing can satisfy the group '{group.name}'" if group.name else f"capex.{names[0]}.required"
    if matrices.fewest[group.options].any(axis=1).sum() > 1:
        raise ValueError(f"{key}: 'min' forces purchases of several of its options. Drop 'min'.")
    if not matrices.most[group.options].any():
        raise ValueError(
            f"{key}: {' or '.join(names)} must be bought, and can be in no period. Check 'first', 'last', 'max' and "
            "'cost' against 'periods'."
        )
    raise ValueError(
        f"{key}: no purchase of {' or '.join(names)} fits what the other options force. Check 'needs', 'required' and "
        "'min', and that an option can be bought no earlier than the one that it needs."
    )


def _most_in_all(matrices: PurchaseMatrices) -> Ints:
    """(K,)"""
    return np.where(matrices.once, matrices.most.max(axis=1), matrices.most.sum(axis=1))
