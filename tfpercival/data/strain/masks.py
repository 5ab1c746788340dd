"""GWOSC's masks of data quality and hardware injections. A cleared bit marks a bad second."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import runs_of
from tfpercival.core.series import Flag

# The bits, from the lowest, of a file that does not name its own.
QUALITY_BITS = ("DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3", "BURST_CAT1", "BURST_CAT2")
INJECTION_BITS = (
    "NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ", "NO_CW_HW_INJ", "NO_STOCH_HW_INJ",
)  # fmt: skip
# Continuous waves are left out: they are injected most of the time, and are too faint to matter.
_INJECTIONS = {
    "NO_CBC_HW_INJ": "holds a CBC hardware injection",
    "NO_BURST_HW_INJ": "holds a burst hardware injection",
    "NO_DETCHAR_HW_INJ": "holds a detector-characterisation hardware injection",
    "NO_STOCH_HW_INJ": "holds a stochastic hardware injection",
}


class Mask(NamedTuple):
    """A whole number for each `step` seconds from `start`, whose bits have these `names`."""

    values: np.ndarray
    start: float
    step: float
    names: Sequence[str]


def flags_of(masks: Sequence[Mask]) -> tuple[Flag, ...]:
    """One flag for each run of seconds that fail a test which matters for a merger."""
    gaps = [span for mask in masks for span in _failures(mask, "DATA", ())]
    flags = [Flag("quality", "is marked as having no valid data", *span) for span in gaps]
    # Where there are no data, every bit is cleared and none means anything.
    for mask in masks:
        for name in QUALITY_BITS[1:]:
            spans = _failures(mask, name, gaps)
            flags += [Flag("quality", f"fails {name}", *span) for span in spans]
        for name, description in _INJECTIONS.items():
            spans = _failures(mask, name, gaps)
            flags += [Flag("injection", description, *span) for span in spans]
    return tuple(flags)


def _failures(
    mask: Mask, name: str, ignored: Sequence[tuple[float, float]]
) -> list[tuple[float, float]]:
    """The start and the end of each run in which the named bit is cleared."""
    if name not in mask.names:
        return []
    edges = mask.start + mask.step * np.arange(len(mask.values) + 1)
    fails = (mask.values.astype(np.int64) >> mask.names.index(name)) & 1 == 0
    for span in ignored:
        fails[slice(*np.searchsorted(edges, span))] = False
    return [(start, end) for start, end in edges[runs_of(fails)].tolist()]
