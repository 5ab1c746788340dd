"""Telling a glitch near the merger from the signal, and taking it out of the data.

A template can fit most of a glitch, and a sine-Gaussian most of a heavy merger, so neither fit says
which a burst is. What does is the rest of the data. Each suspect burst is therefore inpainted, and
the search is made again. That outcome is set against the *rival*: the best template that takes the
burst for a part of the signal. Templates are aligned, so a model with richer waveforms has the last
word: what one of those explains as well is no glitch.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.warnings import Code, Message
from tfpercival.ground.checks.event import WIDE_MARGIN
from tfpercival.ground.checks.fit import (
    SIGNIFICANT_SNR,
    residual_near_merger,
    signal_elsewhere,
    whitening_of,
)
from tfpercival.ground.conditioning.inputs import Given
from tfpercival.ground.conditioning.missing import held_by
from tfpercival.ground.conditioning.segments import Segment
from tfpercival.ground.event import Event
from tfpercival.ground.search.templates import WIDE_WINDOW, Search
from tfpercival.instruments.residuals import Burst, loudest_burst, sharpened
from tfpercival.instruments.spectra import whitened_series

# Bursts are tried once a residual has one of this SNR, or one detector alone prefers another
# template by this much.
_SUSPECT_SNR = 5.8
# An aligned template may miss this share of a precessing signal's squared SNR in any stretch of
# time. Where the signal is faint, it may also miss this share of that in the whole detector.
_MISSED_SHARE = 0.3
_SPILLED_SHARE = 0.01
# No merger is fitted better by a sine-Gaussian than by a template, by more than this share.
_BURST_ADVANTAGE = 0.1
# A short search among richer waveforms may miss this share of a signal's squared SNR.
_ROUGH_FIT = 0.03
# Another detector shares a burst if, within this many seconds, it has this squared SNR in the same
# shape, which noise seldom gives, and this share of the burst's own.
_SHARED = 20.0
_SHARED_SHARE = 0.15
_LONGEST_TRAVEL = 0.035
# A hole reaches at least this many seconds to each side.
_NARROWEST = 0.015
# A detector is left out if its holes take over this share of its signal, or it needs this many. The
# search shuns a hole, so the share is that of one which is this many seconds wider on each side.
_MOST_LOST = 0.3
_SHUNNED = 0.02
_MOST_HOLES = 4


class RicherFit(NamedTuple):
    """A waveform's SNRs (K,), and its strain (K, F) with each harmonic's share fitted freely."""

    snrs: FloatArray
    strains: ComplexArray


class _Trial(NamedTuple):
    """A burst in the detector `name`, the data with a hole in its place, and their event."""

    name: str
    burst: Burst
    given: Given
    event: Event
    rival: Event

    @property
    def place(self) -> int:
        return list(self.given).index(self.name)

    @property
    def window(self) -> tuple[float, float]:
        """The hole's first and last second, from the rival's time."""
        centre = self.burst.time + self.event.instrument.time - self.rival.instrument.time
        return centre - _reach(self.burst), centre + _reach(self.burst)

    @property
    def unexplained(self) -> FloatArray:
        """The power (K,) that the fit leaves."""
        return _powers(self.event) - self.event.template.snrs**2


def screened(
    search: Search,
    given: Given,
    time: float,
    chirp_mass: float | None,
    richer_fit: Callable[[Event, float], RicherFit] | None,
) -> tuple[Event, Given]:
    """The event that is found once any glitches are out, and the data in which it is.

    Args:
        richer_fit: Seeks a waveform with more than the templates have, that reaches a squared SNR.
    """
    event = search.find(given, time, chirp_mass)
    removed: list[_Trial] = []
    left_out: list[_Trial] = []
    while glitches := list(_glitches(search, given, event, chirp_mass)):
        trial = min(glitches, key=lambda each: each.unexplained.sum())
        wanted = _powers(event) - trial.unexplained
        if richer_fit and _is_explained(richer_fit(trial.rival, wanted.sum()), trial, wanted):
            break
        is_at_time = abs(trial.burst.time) < trial.event.triggers.window
        if is_at_time and _holds_signal(event) and not _holds_signal(trial.event):
            raise _refusal(trial)
        given, event = trial.given, trial.event
        removed.append(trial)
        holes = sum(each.name == trial.name for each in removed)
        if holes == _MOST_HOLES or (_holds_signal(event) and _lost_share(trial) > _MOST_LOST):
            left_out.append(next(each for each in removed if each.name == trial.name))
            given = {name: each for name, each in given.items() if name != trial.name}
            if not given or not _holds_signal(event := search.find(given, time, chirp_mass)):
                raise _refusal(left_out[-1])
    firsts = {each.name: each for each in reversed(removed) if each.name in given}
    notices = [_notice(each, "was inpainted") for each in firsts.values()]
    notices += [
        _notice(each, f"lies on the signal, so {each.name} was left out") for each in left_out
    ]
    return replace(event, notices=notices, left_out=tuple(each.name for each in left_out)), given


def _glitches(
    search: Search, given: Given, event: Event, chirp_mass: float | None
) -> Iterator[_Trial]:
    """The trials of those suspect bursts that are no part of the signal."""
    time = event.instrument.time
    for name, burst in _suspects(event):
        series, curve = given[name]
        hole = (time + burst.time - _reach(burst), time + burst.time + _reach(burst))
        marks = replace(series.annotations, holes=(*series.annotations.holes, hole))
        holed = {**given, name: (replace(series, annotations=marks), curve)}
        rival = event
        if event.track is None and abs(burst.time) > event.triggers.window / 2:
            moved = search.find(given, time + burst.time)
            rival = max(event, moved, key=lambda each: each.template.snr)
        trial = _Trial(name, burst, holed, search.find(holed, time, chirp_mass), rival)
        # A copy of the signal at another time comes from a wrong clock, which has its own warning.
        if _beats(trial) and not signal_elsewhere(trial.event, trial.place, search):
            yield trial


def _suspects(event: Event) -> Iterator[tuple[str, Burst]]:
    """Each detector's loudest burst, and that which the template leaves, unless others share it."""
    residuals = _residuals(event)
    left = list(map(_loudest_in, event.segments, residuals))
    preferred = np.max(event.triggers.own_snrs**2 - event.template.snrs**2)
    if max(preferred, max(left).snr ** 2) < _SUSPECT_SNR**2:
        return
    data = [segment.strain * whitening_of(segment) for segment in event.segments]
    for index, detector in enumerate(event.instrument.detectors):
        bursts = [left[index]] if _is_alone(left[index], event, index, residuals) else []
        # The template of a long inspiral fits little of any burst, so it leaves them all.
        if event.track is None:
            whole = _loudest_in(event.segments[index], data[index])
            if _is_alone(whole, event, index, data):
                bursts = [whole, *(b for b in bursts if abs(b.time - whole.time) > _reach(whole))]
        yield from ((detector.name, burst) for burst in bursts)


def _beats(trial: _Trial) -> bool:
    """Whether the burst is a glitch, by any of three signs."""
    index, rival = trial.place, trial.rival
    segment = rival.segments[index]
    first, last = trial.window
    holed = replace(segment, hole=segment.hole | ((segment.times > first) & (segment.times < last)))
    # The rival's squared SNR in this detector, that in the hole, and each detector's outside it.
    whole = rival.template.snrs[index] ** 2
    outer = held_by(holed, rival.template.strains[index]) * whitening_of(segment)
    norm = max(np.vdot(outer, outer).real, 1e-9)
    outside = rival.template.snrs**2
    outside[index] = abs(np.vdot(outer, segment.strain * whitening_of(segment))) ** 2 / norm
    spilled = _SPILLED_SHARE * whole

    gains = trial.event.template.snrs**2 - outside
    gain = gains.sum() - np.clip(gains[index], 0, spilled)
    if abs(trial.event.triggers.loudest_time) > trial.event.triggers.window:
        gain = max(gain, trial.event.triggers.loudest_snr**2 - outside.sum() - spilled)
    hides_a_signal = gain > rival.noise_snr**2 + _MISSED_SHARE * outside.sum()

    residuals = _residuals(rival)
    left = loudest_burst(residuals[index], segment.frequencies, (first, last))
    is_left_over = left.snr**2 > SIGNIFICANT_SNR**2 + _MISSED_SHARE * (whole - norm) + spilled
    is_no_chirp = trial.burst.snr**2 > SIGNIFICANT_SNR**2 + (1 + _BURST_ADVANTAGE) * whole
    return bool(
        hides_a_signal or is_no_chirp or (is_left_over and _is_alone(left, rival, index, residuals))
    )


def _is_explained(fit: RicherFit, trial: _Trial, wanted: FloatArray) -> bool:
    """Whether a richer waveform fits the burst, and the squared SNRs (K,) that the trial does."""
    segment = trial.rival.segments[trial.place]
    residual = residual_near_merger(segment, fit.strains[trial.place], None)
    left = loudest_burst(residual, segment.frequencies, trial.window).snr ** 2
    lack = np.maximum(wanted - fit.snrs**2, 0).sum()
    slack = SIGNIFICANT_SNR**2 + _ROUGH_FIT * trial.burst.snr**2
    return bool(lack < slack and left < slack + _ROUGH_FIT * fit.snrs[trial.place] ** 2)


def _powers(event: Event) -> FloatArray:
    """That (K,) of the whitened data, with the noise that any holes have taken put back."""
    return np.array(
        [
            each.weights @ abs(each.strain) ** 2
            + 2 * np.count_nonzero(each.weights) * each.hole.mean()
            for each in event.segments
        ]
    )


def _residuals(event: Event) -> list[ComplexArray]:
    """What the template leaves in each detector, whitened."""
    return [
        residual_near_merger(segment, held_by(segment, signal), event.track)
        for segment, signal in zip(event.segments, event.template.strains, strict=True)
    ]


def _loudest_in(segment: Segment, whitened: ComplexArray) -> Burst:
    """The loudest burst within the searched times, clear of the tapers, if there are such data."""
    times = segment.times[segment.flat & (abs(segment.times) < WIDE_WINDOW)]
    if not (times.size and whitened.any()):
        return Burst(snr=0.0, time=0.0, frequency=np.nan, quality=np.nan)
    burst = loudest_burst(whitened, segment.frequencies, (times.min(), times.max()))
    return sharpened(burst, whitened, segment.frequencies) if burst.snr > _SUSPECT_SNR else burst


def _is_alone(burst: Burst, event: Event, index: int, whitened: list[ComplexArray]) -> bool:
    """Whether a burst in one of the `whitened` spectra is significant, and the others lack it."""
    window = (burst.time - _LONGEST_TRAVEL, burst.time + _LONGEST_TRAVEL)
    shape = [(burst.frequency, burst.quality)]
    least = max(_SHARED, _SHARED_SHARE * burst.snr**2)
    return burst.snr > SIGNIFICANT_SNR and all(
        loudest_burst(spectrum, event.segments[other].frequencies, window, shape).snr ** 2 < least
        for other, spectrum in enumerate(whitened)
        if other != index and spectrum.any()
    )


def _reach(burst: Burst) -> float:
    """The seconds from a burst's centre to where its envelope is well below the noise."""
    deviation = burst.quality / (2 * np.pi * burst.frequency)
    return max(1.3 * deviation * float(np.sqrt(2 * np.log(burst.snr))), _NARROWEST)


def _holds_signal(event: Event) -> bool:
    return max(event.template.snr, event.triggers.loudest_snr - WIDE_MARGIN) > event.noise_snr


def _lost_share(trial: _Trial) -> float:
    """The share of the signal's power in the trial's detector that its holes take."""
    segment = trial.event.segments[trial.place]
    signal = trial.event.template.strains[trial.place]
    power = whitened_series(signal, segment.weights) ** 2
    reach = round(_SHUNNED * 2 * segment.frequencies[-1])
    is_near = scipy.ndimage.maximum_filter1d(segment.hole, 2 * reach + 1, mode="wrap")
    return float(power[is_near].sum() / power.sum())


def _described(trial: _Trial) -> str:
    burst = trial.burst
    return (
        f"SNR {burst.snr:.0f} at {burst.time:+.2f} s and {burst.frequency:.0f} Hz in {trial.name}"
    )


def _notice(trial: _Trial, fate: str) -> Message:
    text = (
        f"A glitch of {_described(trial)} {fate}. The posterior is right, but may be wider than "
        "with clean data."
    )
    return Message(Code.GLITCH_REMOVED, text)


def _refusal(trial: _Trial) -> InputError:
    return InputError(
        f"A burst of {_described(trial)} looks like a glitch, and the rest of the data hold too "
        "little to tell any signal from it. Give another detector's strain too, or "
        "glitch-subtracted data. If it is a source beyond this model's masses, try another model."
    )
