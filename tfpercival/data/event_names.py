"""What an event's name says of its time, with no catalogue to ask."""

import contextlib
import re
from typing import NamedTuple

from tfpercival.core.errors import InputError
from tfpercival.core.times import gps_seconds

# A doubtful candidate's name lacks the GW, and then has its time of day.
_NAME = re.compile(r"(?:GW|(?=\d{6}_))(\d{6})(?:_(\d{6}))?(?:-v\d+)?", re.IGNORECASE)
# These GPS times fall in 1999 and 2106. A number outside them is a label, such as that of a row.
_EARLIEST = 6e8
_LATEST = 4e9
# The GPS times of the LVK's events whose usual names give only the day, from the Gravitational Wave
# Open Science Center's lists for GWTC-1 and GWTC-2.1.
_BY_DAY = {
    "150914": 1126259462.4, "151012": 1128678900.4, "151226": 1135136350.6, "170104": 1167559936.6,
    "170608": 1180922494.5, "170729": 1185389807.3, "170809": 1186302519.8, "170814": 1186741861.5,
    "170817": 1187008882.4, "170818": 1187058327.1, "170823": 1187529256.5, "190412": 1239082262.2,
    "190425": 1240215503.0, "190521": 1242442967.4, "190814": 1249852257.0,
}  # fmt: skip


class RoughTime(NamedTuple):
    """A GPS time, and whether it is only the second in which the merger is said to lie."""

    gps: float
    is_whole_second: bool = False


def rough_time(gps: float) -> RoughTime:
    """A time without decimals may have been cut or rounded."""
    return RoughTime(gps, gps.is_integer())


def is_catalogue_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def time_in_name(name: str) -> RoughTime | None:
    """That of a name such as GW190521_074359 or GW150914, a GPS time, or a UTC date."""
    match = _NAME.fullmatch(name)
    if match and match[2] is None:
        return RoughTime(_BY_DAY[match[1]]) if match[1] in _BY_DAY else None
    with contextlib.suppress(InputError):
        gps = gps_seconds(f"20{match[1]}T{match[2]}" if match else name)
        return rough_time(gps) if _EARLIEST < gps < _LATEST else None
    return None
