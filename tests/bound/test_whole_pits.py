"""Pits of a given size against an integer programme, and the schedules that are made of them."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import gpuopt
from gpuopt.bound.closure.sized_pit import SizedPit
from tests.helpers.searches import place_in
from tests.helpers.studies import load_problem, write_minelib, write_random

pytestmark = pytest.mark.slow


def best_value(pairs, priced_value, size, wanted, costs):
    identity = sparse.eye(len(priced_value) + 2, format="csr")
    rows = [
        LinearConstraint(identity[pairs[0]] - identity[pairs[1]], ub=0),
        LinearConstraint(np.append(size, [1, -1]), wanted, wanted),
    ]
    is_block = np.arange(len(priced_value) + 2) < len(priced_value)
    bounds, options = Bounds(0, np.where(is_block, 1, np.inf)), {"mip_rel_gap": 0}
    return -milp(
        np.append(-priced_value, costs), constraints=rows, integrality=is_block, bounds=bounds, options=options
    ).fun


@pytest.mark.parametrize("seed", range(6))
def test_the_best_pit_of_a_size_in_two_mines(tmp_path, seed):
    problem, random = load_problem(write_random(tmp_path, 4 * seed + 1))[0], np.random.default_rng(seed)
    pairs = np.hstack([own.start + np.hstack(list(each.precedence.pairs())) for _, each, own in problem.mines()])
    is_deep = np.concatenate([each.bench == 0 for each in problem.deposits])
    priced_value, size = random.integers(-4, 2, problem.blocks) + 9.0 * is_deep, np.ones(problem.blocks)
    wanted, costs = problem.blocks // (2 + seed), (3.0, 5.0)
    search = SizedPit([each.precedence for each in problem.deposits], priced_value, size, wanted, 0, costs)
    best = best_value(pairs, priced_value, size, wanted, costs)
    while search.upper_bound > search.value:
        assert search.value - 1e-6 <= best <= search.upper_bound + 1e-6
        search.dive(lambda: False)
    excess = size @ search.pit - wanted
    assert priced_value @ search.pit - max(-costs[0] * excess, costs[1] * excess) == pytest.approx(best)
    assert (search.pit[pairs[0]] <= search.pit[pairs[1]]).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_start_takes_a_whole_small_pit_and_not_the_top_of_a_large_one(tmp_path, seed):
    """A period takes 4 blocks. A column of 6 ends in one worth 100, and a column of 4 in one worth 60. The relaxation
    mines a share of the long column first, which as whole blocks is only its waste."""
    path, columns = write_minelib(tmp_path), [range(6), range(6, 10)]
    needs = {block: [block - 1] * (block != column[0]) for column in columns for block in column}
    (tmp_path / "tiny.blocks").write_text("".join(f"{block} {block // 6} 0 {6 - block % 6}\n" for block in needs))
    (tmp_path / "tiny.prec").write_text("".join(f"{b} {len(n)} {' '.join(map(str, n))}\n" for b, n in needs.items()))
    path.write_text(
        "NAME: tiny\nTYPE: CPIT\nNPERIODS: 3\nNBLOCKS: 10\nNRESOURCE_SIDE_CONSTRAINTS: 1\nDISCOUNT_RATE: 0.25\n"
        "RESOURCE_CONSTRAINT_LIMITS:\n0 0 L 4\n0 1 L 4\n0 2 L 4\nOBJECTIVE_FUNCTION:\n"
        + "".join(f"{block} {({5: 100, 9: 60}).get(block, -1)}\n" for block in needs)
        + "RESOURCE_CONSTRAINT_COEFFICIENTS:\n"
        + "".join(f"{block} 0 1\n" for block in needs)
    )
    checkpoint = tmp_path / "state.npz"
    result = gpuopt.optimize(
        gpuopt.load_study(path), iterations=20_000, seed=seed, backend="cpu", checkpoint=checkpoint
    )
    start = place_in(checkpoint)["solver"]["relaxed"]["start"]["plan"]["period"]
    assert start[np.argsort(result._problem.deposits[0].rows)].tolist() == [1, 1, 1, 1, 2, 2, 0, 0, 0, 0]
    assert result.objective == pytest.approx(57 - 2 / 1.25 + 97 / 1.25**2)
