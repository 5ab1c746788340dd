"""What is known of catalogued events without the archive: their times, and faults in their data."""

import contextlib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from tfpercival.core.errors import InputError
from tfpercival.core.series import TimeSeries
from tfpercival.core.times import gps_seconds
from tfpercival.core.warnings import Code, Message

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


class Faults(NamedTuple):
    """Attributes:
    glitches: The detectors from whose strain the LVK subtracted a glitch.
    cuts: The frequency in Hz below which a detector's strain is spoilt.
    study: The paper that gives the cut, if the LVK subtracted the glitch and made none.
    """

    glitches: tuple[str, ...] = ()
    cuts: Mapping[str, float] = {}
    study: str | None = None


# docs/events.md gives the sources.
_FAULTS = {
    "GW170608": Faults(cuts={"H1": 30.0}),
    "GW170817": Faults(("L1",)),
    "GW190413_134308": Faults(("L1",), {"L1": 35.0}),
    "GW190424_180648": Faults(("L1",)),
    "GW190425": Faults(("L1",)),
    "GW190503_185404": Faults(("L1",)),
    "GW190513_205428": Faults(("L1",)),
    "GW190514_065416": Faults(("L1",), {"L1": 50.0}),
    "GW190701_203306": Faults(("L1",)),
    "GW190727_060333": Faults(cuts={"L1": 50.0}),
    "GW190814": Faults(cuts={"L1": 30.0}),
    "GW190924_021846": Faults(("L1",)),
    "GW191105_143521": Faults(("V1",)),
    "GW191109_010717": Faults(("H1", "L1"), {"L1": 40.0}, "arXiv:2409.03912"),
    "GW191113_071753": Faults(("H1",)),
    "GW191127_050227": Faults(("H1",)),
    "GW191219_163120": Faults(("H1", "L1")),
    "GW200105_162426": Faults(("L1",)),
    "GW200115_042309": Faults(("L1",)),
    "GW200129_065458": Faults(("L1",), {"L1": 50.0}, "arXiv:2206.11932"),
}
# Two times that lie within this many seconds are one event's.
SAME_EVENT = 2.5
# GWOSC's cleaned files have the first of these in their names, and the LVK's frames the others.
_CLEANED = ("_CLN_", "_T1700406_", "_P1800169_")
# The cleaning's window spoils about the last 150 s of this file of GW170817, from this GPS time.
_WINDOWED_FILE = "H-H1_LOSC_CLN_"
_WINDOWED_FROM = 1187008930.0


def faults_at(time: float) -> Faults:
    for name, faults in _FAULTS.items():
        if (stated := time_in_name(name)) and abs(stated.gps - time) < SAME_EVENT:
            return faults
    return Faults()


def is_cleaned(path: str) -> bool:
    return any(mark in Path(path).name for mark in _CLEANED)


def remedied(
    strain: Sequence[Any], time: float, own_cuts: Collection[str | None]
) -> tuple[list[Any], list[Message]]:
    """The strain with any published cuts, and messages that say what was done and what was not.

    Args:
        own_cuts: The detectors whose lowest frequency the user chose. `None` stands for all.
    """
    faults = faults_at(time)
    kept = []
    messages = []
    for series in strain:
        name = getattr(series, "detector", None) or ""
        has_glitch = name in faults.glitches and not is_cleaned(series.name)
        is_cut = name in faults.cuts and {name, None}.isdisjoint(own_cuts)
        if is_cut and (has_glitch or not faults.study):
            low = max(faults.cuts[name], series.annotations.low)
            series = replace(series, annotations=replace(series.annotations, low=low))
            messages.append(_cut(name, low, faults.study))
        if name in faults.glitches and not (has_glitch and is_cut and faults.study):
            messages.append(_glitch(name, has_glitch))
        kept.append(_without_window(series))
    return kept, messages


def _without_window(series: Any) -> Any:
    """The noise would seem too quiet if it were estimated from the windowed stretch as well."""
    is_windowed = isinstance(series, TimeSeries) and _WINDOWED_FILE in series.name
    if not (is_windowed and series.start < _WINDOWED_FROM < series.end):
        return series
    length = round((_WINDOWED_FROM - series.start) / series.dt)
    return replace(series, strain=series.strain[:length])


def _cut(detector: str, low: float, study: str | None) -> Message:
    cause = (
        f"a glitch lies on the signal below that ({study})"
        if study
        else "the LVK's own analysis left out the noisy data below that"
    )
    return Message(
        Code.DATA_QUALITY,
        f"{detector} is used from {low:g} Hz, because {cause}. For another band, give "
        f"--minimum-frequency {detector}=HZ.",
    )


def _glitch(detector: str, is_left: bool) -> Message:
    if not is_left:
        text = f"{detector}'s strain is the LVK's cleaned release, with a glitch subtracted."
        return Message(Code.GLITCH_REMOVED, text)
    return Message(
        Code.DATA_QUALITY,
        f"The LVK subtracted a glitch from {detector} for this event, and these are not its "
        "cleaned data. To repeat its analysis, give its cleaned file in their place.",
    )
