"""Results that several plans need, each worked out once."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from threading import Lock
from typing import Any, TypeVar

from gpuopt.support.warnings import collected, collecting, warn

Found = TypeVar("Found")


@dataclass
class _Entry:
    inputs: Sequence[object]  # kept alive, or another object could take the identity of one
    lock: Lock = field(default_factory=Lock)
    outcome: tuple[Any, list[str]] | None = None  # the result, and the warnings that came with it


class SharedWork:
    """Any thread may ask. Nobody may change a result, since the others hold it too."""

    def __init__(self, keeps: bool = True) -> None:
        self._keeps, self._entries = keeps, dict[Hashable, _Entry]()

    def once(self, key: Hashable, inputs: Sequence[object], work: Callable[[], Found]) -> Found:
        """The work's result, known by the key's value and the inputs' identities. All who ask get its warnings."""
        if not self._keeps:
            return work()
        entry = self._entries.setdefault((key, *map(id, inputs)), _Entry(inputs))
        with entry.lock:
            if entry.outcome is None:
                with collecting():
                    entry.outcome = work(), collected()
                return entry.outcome[0]
        for warning in entry.outcome[1]:
            warn(warning)
        return entry.outcome[0]

    def close(self) -> None:
        """Let go of all results, and keep no more."""
        self._keeps, self._entries = False, {}


UNSHARED = SharedWork(keeps=False)
