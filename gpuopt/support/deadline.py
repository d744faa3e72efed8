"""How long work learns that it must stop."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self


@dataclass(frozen=True)
class Deadline:
    """Long work calls `check_in` often, and stops once `has_passed`. The default deadline never passes."""

    check_in: Callable[[], None] = lambda: None  # gives the caller a turn, to save its state or notice a signal
    is_cancelled: Callable[[], bool] = lambda: False
    ends: float = math.inf  # by time.perf_counter

    def after(self, seconds: float) -> Self:
        """The same deadline, but ending so long from now."""
        return replace(self, ends=time.perf_counter() + seconds)

    def for_another_thread(self) -> Self:
        """The same deadline, with no check-ins."""
        return replace(self, check_in=lambda: None)

    def seconds_left(self) -> float:
        """Negative once it has passed, or was cancelled."""
        return -math.inf if self.is_cancelled() else self.ends - time.perf_counter()

    def has_passed(self) -> bool:
        return self.seconds_left() < 0


NO_DEADLINE = Deadline()
