import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from gpuopt.backend.codegen.moves import at_temperature
from gpuopt.backend.devices.cuda import Cuda
from gpuopt.backend.devices.dividing import divided
from gpuopt.backend.devices.joint_launches import MOST_PARTS, Dispatcher, Part
from gpuopt.backend.engine.move_batch import MoveBatch
from tests.helpers.engines import ALL_KINDS, stirred_engine


def served_together(dispatcher, queues):
    """A first caller keeps the dispatcher busy until all the others wait."""

    def hold():
        is_held.set()
        while len(dispatcher._waiting) < len(queues):
            time.sleep(0.001)

    is_held = threading.Event()
    with ThreadPoolExecutor(len(queues) + 1) as pool:
        pool.submit(dispatcher.run, [], hold)
        is_held.wait()
        return [pool.submit(dispatcher.run, steps, partial(int, number)) for number, steps in enumerate(queues)]


def test_searches_a_step_apart_share_launches_and_each_keeps_its_order():
    launches, taken = [], [[] for _ in range(MOST_PARTS + 4)]

    def launch(parts):
        launches.append(parts)
        for part in parts:
            taken[part.blocks].append(part.kernel)

    wanted = [["a", "b", "upload", "c"][number % 2 :] for number in range(len(taken))]
    queues = [
        [partial(taken[number].append, name) if name == "upload" else Part(name, number, b"") for name in own]
        for number, own in enumerate(wanted)
    ]
    assert [each.result() for each in served_together(Dispatcher(launch), queues)] == list(range(len(taken)))
    assert taken == wanted
    assert all(len({part.kernel for part in parts}) == 1 and len(parts) <= MOST_PARTS for parts in launches)
    assert len(launches) == 5


def test_a_failed_launch_fails_all_who_waited_and_no_later_one():
    dispatcher = Dispatcher(lambda parts: 1 / 0)
    for each in served_together(dispatcher, [[Part("a", 1, b"")], []]):
        assert isinstance(each.exception(), ZeroDivisionError)
    assert dispatcher.run([], lambda: 7) == 7


@pytest.mark.slow
def test_a_share_of_a_gpu_gives_what_the_whole_does(tmp_path, backend):
    if backend == "cpu":
        pytest.skip("the CPU has no joint launches")

    def annealed(number, device):
        (folder := tmp_path / f"{number} {type(device).__name__}").mkdir()
        engine = stirred_engine(folder, 1, device)
        engine.reseed(number)
        for _ in range(3):
            engine.mover.anneal(MoveBatch(200, ALL_KINDS, at_temperature(1e4)))
            scores = engine.scorer.score()
        return scores, engine.slots.plan().period.tolist()

    alone = [annealed(number, Cuda(0)) for number in range(3)]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(annealed, range(3), divided(Cuda(0), 3))) == alone
    assert alone[0] != alone[1]
