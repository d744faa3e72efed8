"""Setting HiGHS's options."""

from typing import Any


def set_options(highs: Any, **options: Any) -> None:
    """HiGHS only returns a status for an option that it does not know, and would go on without it."""
    import highspy

    for name, value in options.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise RuntimeError(f"HiGHS {highs.version()} refuses its option {name}={value}. Upgrade highspy.")
