"""Several searches in the same launches. Each queues its steps until it needs a result, and then one of them issues
the steps of all who are waiting."""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable
from threading import Condition
from typing import Any, NamedTuple

MOST_PARTS = 16  # of one launch: their arguments must fit the 32 kB that a kernel may take


class Part(NamedTuple):
    """One search's part of a launch."""

    kernel: Hashable  # parts with the same one can be joined
    blocks: int
    arguments: bytes


Step = Part | Callable[[], object]


class _Turn:
    def __init__(self, steps: list[Step], last: Callable[[], Any]) -> None:
        self.steps, self.last = deque(steps), last
        self.is_done, self.result = False, None
        self.error: BaseException | None = None


class Dispatcher:
    def __init__(self, launch: Callable[[list[Part]], None]) -> None:
        self._launch, self._changed = launch, Condition()
        self._waiting: list[_Turn] = []
        self._is_busy = False

    def run(self, steps: list[Step], last: Callable[[], Any]) -> Any:
        """Take the steps in order, and return what `last` then gives. They may run on another caller's thread."""
        own = _Turn(steps, last)
        with self._changed:
            self._waiting.append(own)
            self._changed.wait_for(lambda: own.is_done or not self._is_busy)
            turns = [] if own.is_done else self._waiting
            if turns:
                self._waiting, self._is_busy = [], True
        if turns:
            self._serve(turns)
        if own.error:
            raise own.error
        return own.result

    def _serve(self, turns: list[_Turn]) -> None:
        try:
            self._issue([turn.steps for turn in turns])
            for turn in turns:
                turn.result = turn.last()
        except BaseException as error:  # nobody can tell whose steps were taken
            for turn in turns:
                turn.error = error
        with self._changed:
            for turn in turns:
                turn.is_done = True
            self._is_busy = False
            self._changed.notify_all()

    def _issue(self, queues: list[deque[Step]]) -> None:
        """The kernel that most are waiting for goes first, so searches that are a step apart fall into step."""
        waiting: dict[Hashable, list[deque[Step]]] = defaultdict(list)
        while True:
            for queue in queues:
                while queue and not isinstance(head := queue[0], Part):
                    queue.popleft()
                    head()
                if queue:
                    waiting[head.kernel].append(queue)  # type: ignore[union-attr]
            if not waiting:
                return
            queues = waiting.pop(max(waiting, key=lambda kernel: len(waiting[kernel])))
            parts: list[Any] = [queue.popleft() for queue in queues]
            for first in range(0, len(parts), MOST_PARTS):
                self._launch(parts[first : first + MOST_PARTS])
