"""The warnings about one detector's data: their flags, their noise, and what is missing."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tfpercival.core.arrays import ComplexArray
from tfpercival.core.band import frequency_range
from tfpercival.core.warnings import Code, Message
from tfpercival.ground.conditioning.segments import Segment
from tfpercival.instruments.spectra import whitened_series

# Noise may differ from its curve by these shares, overall and in one octave, without a warning. An
# octave is also allowed this many standard errors.
_NOISE_TOLERANCE = 0.15
_OCTAVE_TOLERANCE = 0.4
_STANDARD_ERRORS = 4.0
# A flag matters from the start of the data that are used until this many seconds after the event.
_FLAGGED_AFTER = 1.0
_FLAG_ADVICE = {
    "quality": (
        Code.DATA_QUALITY,
        "Data of poor quality may bias the posterior: try without them.",
    ),
    "injection": (Code.HARDWARE_INJECTION, "What was found may be that, and not a real source."),
}
# Even the loudest signal leaves two detectors less alike than this.
_COPY_CORRELATION = 0.99
# Whitened data that are this much quieter than their noise were gated.
_GATED = 0.5
# These shares of the signal's power, in all detectors and in one, may be missing without a warning.
_MOST_LOST = 0.02
_MOST_LOST_IN_ONE = 0.1


def flag_warnings(segment: Segment, time: float) -> list[Message]:
    """Passes on what the data's publisher says of the time around the event."""
    begins = time + segment.times[segment.flat].min()
    flags = segment.series.annotations.flags
    near = [flag for flag in flags if flag.end > begins and flag.start < time + _FLAGGED_AFTER]
    messages = []
    for kind, (code, advice) in _FLAG_ADVICE.items():
        marks = [
            f"{flag.description} from {flag.start - time:+.0f} to {flag.end - time:+.0f} s"
            for flag in near
            if flag.kind == kind
        ]
        if marks:
            text = f"By its own mask, {segment.name} {', and '.join(marks)} around the event."
            messages.append(Message(code, f"{text} {advice}"))
    return messages


def duplicate_warnings(segments: Sequence[Segment]) -> list[Message]:
    """A warning for each pair of detectors that were given the same data."""
    return [
        Message(
            Code.DUPLICATE_DATA,
            f"{first.name} and {second.name} hold the same strain, so the signal counts twice and "
            "its sky position and distance are wrong. Give each detector its own data.",
        )
        for first, second in itertools.combinations(segments, 2)
        if _are_copies(first, second)
    ]


def _are_copies(first: Segment, second: Segment) -> bool:
    """Whether two detectors' strain is the same but for rounding, or a change of scale."""
    if first.is_noiseless:
        return bool(first.strain.any() and np.array_equal(first.strain, second.strain))
    whitening = (first.weights * second.weights) ** 0.25
    one = first.strain * whitening
    other = second.strain * whitening
    correlation = abs(np.vdot(one, other).real)
    return bool(correlation > _COPY_CORRELATION * np.linalg.norm(one) * np.linalg.norm(other))


def noise_warnings(segment: Segment, signal: ComplexArray) -> list[Message]:
    """A warning if the data less the signal are louder or quieter than their curve."""
    if segment.is_noiseless:
        return []
    residual = replace(segment, strain=segment.strain - signal)
    if abs(residual.level - 1) > _NOISE_TOLERANCE:
        return [_mismatch(segment, "around the event", residual.level)]
    used = segment.weights > 0
    frequencies = segment.frequencies[used]
    power = segment.power_ratio(residual.strain)[used]
    octaves = max(round(np.log2(frequencies[-1] / frequencies[0])), 1)
    edges = np.geomspace(frequencies[0], frequencies[-1], octaves + 1)
    for index, part in enumerate(np.split(power, np.searchsorted(frequencies, edges[1:-1]))):
        # The root of the median of n exponential deviates has a relative error of 0.72 / sqrt(n).
        error = 0.72 / np.sqrt(max(len(part) * segment.filled_share, 1))
        level = np.sqrt(np.median(part)) if len(part) else 1.0
        if abs(np.log(level)) > max(_OCTAVE_TOLERANCE, _STANDARD_ERRORS * error):
            return [_mismatch(segment, f"from {frequency_range(*edges[index : index + 2])}", level)]
    return []


def _mismatch(segment: Segment, where: str, level: float) -> Message:
    return Message(
        Code.NOISE_MISMATCH,
        f"The noise of {segment.name} {where} is {level:.2f} times as large as its noise curve "
        "predicts. Give unfiltered strain, with a curve for this time and detector or with none.",
    )


def lost_power_warnings(
    segment: Segment, signal: ComplexArray, share: float, only_gates: bool
) -> list[Message]:
    """A warning if data are missing where the signal is.

    Args:
        share: This detector's share of the event's squared SNR.
        only_gates: Whether the likelihood allows for the tapers and holes, so that only the user's
            own gates count.
    """
    power = whitened_series(signal, segment.weights) ** 2
    known = ~segment.flat | segment.hole
    is_quiet = not segment.is_noiseless and segment.loudness() < _GATED * segment.level
    missing = ~known & is_quiet if only_gates else known | is_quiet
    lost = power[missing].sum() / max(power.sum(), 1e-300)
    text = (
        f"{lost:.0%} of the signal's power in {segment.name} falls before the start of its data, "
        "or in a gap, a gate or a removed glitch, so the distance and masses may be biased. Give "
        "more data, or leave this detector out."
    )
    matters = lost > _MOST_LOST_IN_ONE or lost * share > _MOST_LOST
    return [Message(Code.MISSING_DATA, text)] if matters else []
