"""Checks that the frozen dataclasses of settings share."""

from typing import Any

from tfpercival.core.arrays import whole_number
from tfpercival.core.errors import InputError


def check_counts(settings: Any, *names: str) -> None:
    """Make each named field a positive int, unless it is `None`."""
    for name in names:
        value = getattr(settings, name)
        if value is not None:
            count = whole_number(value, f"{type(settings).__name__}.{name}")
            object.__setattr__(settings, name, count)


def check_choice(settings: Any, name: str, allowed: tuple[Any, ...]) -> None:
    """Refuse a field whose value is not among those allowed."""
    value = getattr(settings, name)
    if value not in allowed:
        kind = type(settings).__name__
        raise InputError(f"{kind}.{name} must be one of {allowed}, not {value!r}.")
