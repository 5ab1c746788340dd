"""GPS time, from the forms in which people and other libraries give a time."""

import contextlib
import math
import re
from datetime import UTC, datetime, timedelta
from typing import Any

import lal
import numpy as np

from tfpercival.core.errors import InputError, TimeOutsideError

# LAL counts GPS seconds in 32 bits.
_YEARS = range(1981, 2048)
_MJD_OF_UNIX_EPOCH = 40587
_SECOND_60 = re.compile(r"(?<=\d\d:\d\d:)60(?!\d)")
_UTC_SUFFIX = re.compile(r"\s*(UTC|GMT|Z)$", re.IGNORECASE)


def gps_seconds(time: Any, name: str = "time") -> float:
    """A time in seconds, which are GPS seconds if it was given as a date.

    Args:
        time: A number, also as text; an astropy `Time` or `Quantity`; a `LIGOTimeGPS`; or a date,
            as a `datetime`, a `numpy.datetime64` or ISO text. A date without a zone is in UTC.
        name: What messages call it.
    """
    try:
        seconds = _seconds(time)
    except (TypeError, ValueError, OverflowError):
        seconds = math.nan
    if not math.isfinite(seconds):
        raise InputError(
            f"{name} must be one finite number of seconds, such as 1126259462.4, or a UTC date "
            f"from 1981 to 2047, such as '2015-09-14 09:50:45.4', and not {time!r:.60}."
        )
    return seconds


def check_time_within(time: float, name: object, start: float, end: float) -> None:
    """Refuse a time outside a series, and say if it would lie inside by another clock."""
    if start <= time <= end:
        return
    advice = ""
    unix = {"Unix time": time, "a modified Julian date": (time - _MJD_OF_UNIX_EPOCH) * 86400}
    for clock, seconds in unix.items():
        with contextlib.suppress(ValueError, OverflowError, OSError):
            if start <= _from_date(datetime.fromtimestamp(seconds, UTC)) <= end:
                advice = f" It looks like {clock}: give GPS time or a UTC date."
    raise TimeOutsideError(
        f"The time {time:.3f} lies outside {name}, which runs from {start:.3f} to {end:.3f}."
        + advice
    )


def _seconds(time: Any) -> float:
    if isinstance(time, str):
        return _from_text(time.strip())
    if isinstance(time, datetime):
        return _from_date(time)
    if hasattr(time, "to_value"):
        return _from_astropy(time)
    if isinstance(time, np.timedelta64 | timedelta):
        return float(np.timedelta64(time) / np.timedelta64(1, "s"))
    value = np.asarray(time)
    if value.dtype.kind == "M":
        return _from_text(str(np.datetime_as_string(value, "us").item()))
    return math.nan if value.dtype.kind in "bc" else float(value.item())


def _from_astropy(time: Any) -> float:
    """To convert from UTC, astropy may download its own leap seconds, so LAL's are used."""
    if hasattr(time, "unit") or not hasattr(type(time), "now"):  # A Quantity or a TimeDelta
        return float(np.asarray(time.to_value("s")).item())
    if time.scale != "utc":
        return float(np.asarray(time.gps).item())
    *minute, second = time.ymdhms.item()
    return _from_date(datetime(*minute)) + float(second)


def _from_text(text: str) -> float:
    with contextlib.suppress(ValueError):
        return float(text)
    # `datetime` has no second 60, so a leap second is counted on from the second before it.
    text, leaps = _SECOND_60.subn("59", _UTC_SUFFIX.sub("", text))
    return _from_date(datetime.fromisoformat(text)) + leaps


def _from_date(date: datetime) -> float:
    if date.year not in _YEARS:
        raise ValueError(date)
    return float(lal.UTCToGPS(date.utctimetuple())) + date.microsecond / 1e6
