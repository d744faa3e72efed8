import os
from pathlib import Path

import pytest

from gpuopt.backend.cpu import Cpu


@pytest.fixture(scope="session", autouse=True)
def cache_apart_from_the_users(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        if "GPUOPT_CACHE" not in os.environ:
            patch.setenv("GPUOPT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(params=["cpu"])
def backend(request):
    """The name of each back end that runs the kernels."""
    return request.param


@pytest.fixture
def device(backend):
    return Cpu(threads=2)


@pytest.fixture
def public_data():
    folder = Path(os.environ.get("GPUOPT_DATA", "absent"))
    if not (folder / "minelib").is_dir():
        pytest.skip("set GPUOPT_DATA to the folder that holds the public minelib/ and babbitt/")
    return folder
