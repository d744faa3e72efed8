"""The bound's routing, from the one source on both back ends."""

import numpy as np
import pytest

import gpuopt
from gpuopt.backend.devices.cuda import Cuda
from gpuopt.bound.linear import routing_kernels
from gpuopt.bound.linear.linear_model import linear_model
from gpuopt.bound.linear.routing import Loads, Router
from gpuopt.support.warnings import collecting
from tests.helpers.engines import ON_GPU
from tests.helpers.money_studies import looking_back
from tests.helpers.studies import load_problem, write_random, write_wide

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def even_small_calls(monkeypatch):
    monkeypatch.setattr(routing_kernels, "_LEAST_ON_GPU", 1)


def routed(problem, gpu):
    model, random = linear_model(problem), np.random.default_rng(0)
    multipliers = random.random((problem.scenarios, *model.top_price.shape)) * np.minimum(model.top_price, 5)
    block = np.sort(random.integers(problem.blocks, size=problem.blocks))
    loads = Loads(block, random.integers(problem.periods, size=len(block)), block % 3, random.random(len(block)))
    with Router(problem, model, 1, gpu) as router:
        router.weights = random.uniform(0.5, 1.5, problem.scenarios)
        sums = [router.route(router.batch(loads, groups), multipliers, multipliers) for groups in (3, None)]
        return [*router.block_values(multipliers), *sums]


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert other.any()
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-9 * np.abs(other).max())


@pytest.mark.parametrize(("seed", "looks_back"), [(0, False), (2, False), (2, True)])
@pytest.mark.parametrize("backend", ON_GPU, indirect=True)
def test_the_gpu_routes_as_the_cpu_does(tmp_path, device, seed, looks_back, monkeypatch):
    path = (write_random if seed else write_wide)(tmp_path, seed)
    problem, _ = load_problem(path, looking_back(seed) if looks_back else None)
    expected = routed(problem, None)
    assert_same(routed(problem, device), expected)
    monkeypatch.delattr(routing_kernels.RoutingKernels, "_from_cpu")  # its first results have been checked by now
    assert_same(routed(problem, device), expected)


@pytest.mark.emulated
@pytest.mark.parametrize("fault", ["disagree", "did not compile"])
def test_a_gpu_that_routes_wrongly_is_dropped_with_a_warning(tmp_path, fake_cupy, caplog, fault):
    problem, _ = load_problem(write_random(tmp_path, 0))
    fake_cupy.devices[0]["name"] = b"Faulty"
    fake_cupy.edit_source = lambda source: source.replace(
        "+= weight *", "+= 0.999 * weight *" if fault == "disagree" else "?"
    )
    with collecting():
        assert_same(routed(problem, Cuda(0)), routed(problem, None))
    assert caplog.text.count(fault) == 1


@pytest.mark.emulated
def test_a_search_routes_on_its_gpu_unless_it_must_repeat_itself(tmp_path, fake_cupy):
    study = gpuopt.load_study(write_random(tmp_path, 0))
    gpuopt.optimize(study, iterations=100, backend="cuda")
    assert "gpuopt_value_blocks" not in fake_cupy.launches
    result = gpuopt.optimize(study, time_limit=600, gap_limit=0.9, backend="cuda", threads=1)
    assert {"gpuopt_value_blocks", "gpuopt_route_loads"} <= set(fake_cupy.launches)
    assert result.bound >= gpuopt.optimize(study, iterations=200_000, backend="cpu").objective
