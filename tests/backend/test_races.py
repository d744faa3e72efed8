"""No two threads of a launch use the same memory unless a barrier orders them."""

import pytest

from gpuopt.backend.codegen.source import kernels_in
from gpuopt.backend.devices.cuda import Cuda
from gpuopt.hardware.self_check import check_on_first_use
from tests.helpers.emulator.races import MEANT, Race, RaceCheck

pytestmark = [pytest.mark.slow, pytest.mark.emulated]


@pytest.fixture
def check(fake_cupy, tmp_path):
    """The self-check launches every kernel of the search."""
    fake_cupy.devices[0]["name"] = str(tmp_path).encode()  # so that no pass is remembered
    fake_cupy.races = RaceCheck()
    return lambda: check_on_first_use(Cuda(0))


def test_no_kernel_has_a_race_but_those_that_are_meant(fake_cupy, check):
    sources = []
    fake_cupy.edit_source = lambda source: sources.append(source) or source
    check()
    assert fake_cupy.races.kernels == {f"gpuopt_{name}" for source in sources for name in kernels_in(source)}


def test_a_vote_in_place_of_a_barrier_is_a_race(fake_cupy, check):
    """The emulator alone lets a vote order memory."""
    barrier = "place = T(value);\n  sync_team();"
    fake_cupy.edit_source = lambda source: source.replace(barrier, "place = T(value);\n  votes(true);")
    with pytest.raises(Race, match="a race on"):
        check()


@pytest.mark.parametrize("kernel", MEANT)
def test_two_teams_on_one_place_are_a_race(fake_cupy, check, kernel):
    fake_cupy.races = RaceCheck({name: array for name, array in MEANT.items() if name != kernel})
    with pytest.raises(Race, match=f"{kernel}: a race on {MEANT[kernel]}"):
        check()
