"""The warnings about an event's data, and about the waveform that was fitted to them."""

import numpy as np
from scipy.special import softmax

from tfpercival.core.arrays import ComplexArray
from tfpercival.core.warnings import Code, Message
from tfpercival.instruments.spectra import whitened_series
from tfpercival.problems.ground.conditioning import GLITCH_SIGMA, PROTECTED, Segment
from tfpercival.problems.ground.event import Event
from tfpercival.problems.ground.extrinsic import ExtrinsicPool
from tfpercival.problems.ground.search import DETECTOR_WINDOW, TIME_WINDOW
from tfpercival.problems.ground.stream import SNR_RANGE

# The SNR that noise alone reaches in one, two, three, and four or more detectors.
_NOISE_SNRS = (6.6, 7.2, 7.7, 8.2)
_MOST_TENSION = 4.0
_LOUDER = 1.05
# The share of the signal's power that may be missing from the data without a warning.
_MOST_LOST = 0.02
# The prior on the time must hold this share of what the data allow.
_LEAST_SHARE_IN_TIME = 0.02


def event_warnings(event: Event) -> list[Message]:
    messages = [message for segment in event.segments for message in segment.warnings]
    messages += _louder_signal(event)
    snr = event.template.snr
    if snr < _NOISE_SNRS[min(len(event.segments), len(_NOISE_SNRS)) - 1]:
        text = (
            f"No signal was found: the best template has SNR {snr:.1f}, which noise alone can "
            f"reach. Check that the time is within {TIME_WINDOW} s of the merger. The posterior "
            "describes that one peak only."
        )
        return [*messages, Message(Code.NO_SIGNAL, text)]
    if snr > max(SNR_RANGE):
        text = (
            f"The signal has SNR {snr:.0f}, louder than the {max(SNR_RANGE):.0f} that the model "
            "was trained to. Use refine, and check for a glitch."
        )
        messages.append(Message(Code.TOO_LOUD, text))
    if event.peak.tension > _MOST_TENSION:
        text = (
            f"The signal seems to lie outside the prior, by {event.peak.tension:.1f} standard "
            "deviations. Fit a model with wider masses and spins."
        )
        messages.append(Message(Code.OUTSIDE_PRIOR, text))
    for segment, signal in zip(event.segments, event.template.strains, strict=True):
        messages += _glitch_on_signal(segment, signal) + _lost_power(segment, signal, snr)
    return messages


def time_warnings(pool: ExtrinsicPool, time: float) -> list[Message]:
    """A warning if the data want a time that the prior forbids."""
    shares = softmax(pool.log_weights)
    if shares @ (abs(pool.geometry.time) <= TIME_WINDOW) > _LEAST_SHARE_IN_TIME:
        return []
    offset = shares @ pool.geometry.time
    text = (
        f"The signal lies {offset:+.3f} s from the given time and outside the prior. Use the time "
        f"{time + offset:.3f}."
    )
    return [Message(Code.TIME_EDGE, text)]


def _louder_signal(event: Event) -> list[Message]:
    offset = event.triggers.loudest_time
    ratio = event.triggers.loudest_ratio
    snr = ratio * event.template.snr
    if abs(offset) > DETECTOR_WINDOW and ratio > _LOUDER and snr > max(_NOISE_SNRS):
        text = (
            f"A louder signal, of SNR about {snr:.0f}, lies {offset:+.2f} s from the given time "
            f"and outside the prior. Use the time {event.instrument.time + offset:.2f}."
        )
        return [Message(Code.LOUDER_NEARBY, text)]
    return []


def _glitch_on_signal(segment: Segment, signal: ComplexArray) -> list[Message]:
    residual = abs(whitened_series(segment.strain - signal, segment.weights))
    residual[(segment.times < min(PROTECTED)) | (segment.times > max(PROTECTED))] = 0
    message = (
        f"{segment.name} has a glitch of {residual.max():.0f} sigma at "
        f"{segment.times[residual.argmax()]:+.2f} s, too close to the signal to be removed, so the "
        "posterior may be biased. Leave this detector out, or use glitch-subtracted data."
    )
    return [Message(Code.GLITCH_ON_SIGNAL, message)] if residual.max() > GLITCH_SIGMA else []


def _lost_power(segment: Segment, signal: ComplexArray, network_snr: float) -> list[Message]:
    power = whitened_series(signal, segment.weights) ** 2
    missing = (segment.times < segment.begins) | segment.hole
    share_of_network = np.sum(abs(signal) ** 2 * segment.weights) / network_snr**2
    lost = share_of_network * power[missing].sum() / max(power.sum(), 1e-300)
    message = (
        f"{lost:.0%} of the signal's power falls before the start of {segment.name}, in a gap or "
        "in a removed glitch, so the distance and masses may be biased. Give more data, or leave "
        "this detector out."
    )
    return [Message(Code.MISSING_DATA, message)] if lost > _MOST_LOST else []
