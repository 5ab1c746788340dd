"""The warnings that the best waveform does not fit, or that the detectors do not agree on it."""

import numpy as np
import scipy.stats

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.warnings import Code, Message
from tfpercival.ground.conditioning.noise import Track
from tfpercival.ground.conditioning.segments import PROTECTED, Segment, spectrum_of
from tfpercival.ground.conditioning.stretches import tapered_stretch
from tfpercival.ground.event import Event
from tfpercival.ground.search.templates import Search
from tfpercival.instruments.detectors import isotropic_geometry
from tfpercival.instruments.residuals import chi_squared_p_value, loudest_burst

# Gaussian noise passes this SNR in under one search in a thousand, whether for bursts near the
# event, for any template near it, or for one template at any time within `_CLOCK_REACH`.
SIGNIFICANT_SNR = 6.6
_LEAST_P_VALUE = 3e-4
_TRACK_REACH = 4
# A detector with less than this SNR may have its signal at another time, up to this many seconds
# away. That covers the 18 s between GPS time and UTC.
_QUIET_SNR = 5.5
_CLOCK_REACH = 30.0
# What is found there is taken for the signal if it fits with this p-value, and is at most this many
# times as loud as the event. Otherwise it is a glitch.
_SIGNAL_P_VALUE = 1e-3
_LOUDEST_COPY = 4.0
# This many peaks are tried, and a glitch hides this many seconds to each side.
_PEAKS_TRIED = 8
_GLITCH_REACH = 0.5
# Fitting each detector on its own gains less than this much squared SNR, and this share of it, over
# fitting one source to them all.
_MOST_INCOHERENCE = 22.0
_INCOHERENT_SHARE = 0.005
# A source leaves the other detectors as quiet as they are with at least this chance, which comes
# from this many sky positions and orientations.
_LEAST_CHANCE = 0.005
_ORIENTATIONS = 4000
# The other detectors have heard a signal if noise gives their SNR this rarely, at one time.
_HEARD_P_VALUE = 1e-4


def fit_warnings(event: Event, search: Search, missed: float) -> list[Message]:
    """For each detector, the first test that the event's template fails there.

    Args:
        missed: The share of its own squared SNR that the template may leave of a real signal.
    """
    messages = []
    for index, segment in enumerate(event.segments):
        signal = event.template.strains[index]
        allowance = missed * event.template.snrs[index] ** 2
        messages += (
            signal_elsewhere(event, index, search)
            or _glitch_on_signal(segment, signal, allowance, event.track)
            or _own_signal(event, index, allowance)
            or _uneven_snr(segment, signal, allowance)
        )
    return messages or _in_one_detector(event, search)


def coherence_warnings(separate_snr: float, coherent_snr: float) -> list[Message]:
    """A warning if no sky position gives the detectors the times, phases and gains they want."""
    if separate_snr**2 - coherent_snr**2 < _MOST_INCOHERENCE + _INCOHERENT_SHARE * separate_snr**2:
        return []
    text = (
        f"The detectors disagree: one source fits them with SNR {coherent_snr:.1f}, and their own "
        f"fits reach {separate_snr:.1f}. Check each one's name, start time, sign and calibration."
    )
    return [Message(Code.DETECTORS_DISAGREE, text)]


def whitening_of(segment: Segment) -> FloatArray:
    """Noise that is louder than its curve has a warning of its own, and is allowed for here."""
    return np.sqrt(segment.weights) / max(segment.level, 1)


def residual_near_merger(
    segment: Segment, signal: ComplexArray, track: Track | None
) -> ComplexArray:
    """Whitened, without the frequencies that a long signal has left too far behind to matter."""
    residual = (segment.strain - signal) * whitening_of(segment)
    if track is not None:
        residual *= track(segment.frequencies) > _TRACK_REACH * min(PROTECTED)
    return residual


def _glitch_on_signal(
    segment: Segment, signal: ComplexArray, allowance: float, track: Track | None
) -> list[Message]:
    residual = residual_near_merger(segment, signal, track)
    if not residual.any():
        return []
    burst = loudest_burst(residual, segment.frequencies, PROTECTED)
    text = (
        f"{segment.name} has a glitch of SNR {burst.snr:.0f} at {burst.time:+.2f} s and "
        f"{burst.frequency:.0f} Hz, or the waveform does not fit the signal there. It is too like "
        "the signal to be removed, so the posterior may be biased. Try ligo-precessing, leave this "
        "detector out, or use glitch-subtracted data."
    )
    return (
        [Message(Code.GLITCH_ON_SIGNAL, text)]
        if burst.snr**2 > SIGNIFICANT_SNR**2 + allowance
        else []
    )


def _uneven_snr(segment: Segment, signal: ComplexArray, allowance: float) -> list[Message]:
    if not signal.any():
        return []
    whitening = whitening_of(segment)
    p_value = chi_squared_p_value(
        (segment.strain - signal) * whitening, signal * whitening, allowance
    )
    text = (
        f"The best waveform is inconsistent with {segment.name}: a chi-squared test of the "
        f"residual has p = {p_value:.0e}. The cause may be a glitch, a gate, a filter, or a signal "
        "outside the prior. Look at plot_fit, and try leaving this detector out."
    )
    return [Message(Code.BAD_FIT, text)] if p_value < _LEAST_P_VALUE else []


def _own_signal(event: Event, index: int, allowance: float) -> list[Message]:
    segment = event.segments[index]
    own = event.triggers.own_snrs[index]
    shared = event.template.snrs[index]
    text = (
        f"The detectors disagree: alone, {segment.name} has a signal of SNR {own:.1f}, but the "
        f"waveform and time that suit them all give it {shared:.1f}. Check each one's start time, "
        "and look for a glitch."
    )
    is_other = own**2 - shared**2 - allowance > (SIGNIFICANT_SNR * max(segment.level, 1)) ** 2
    return [Message(Code.DETECTORS_DISAGREE, text)] if is_other and len(event.segments) > 1 else []


def _in_one_detector(event: Event, search: Search) -> list[Message]:
    """A warning if real sources that are this loud in one detector rarely leave the rest so quiet.

    The sources within reach grow in number as the cube of the loudest detector's response. What
    the rest have clearly heard too is no glitch, however unequal the SNRs are.
    """
    snrs = event.template.snrs
    loudest = snrs.argmax()
    found = event.template.snr**2 - snrs[loudest] ** 2
    freedom = 2 * (len(snrs) - 1)
    if not freedom or scipy.stats.chi2.sf(found, freedom) < _HEARD_P_VALUE:
        return []
    reach = np.sqrt(
        event.spectra.weights @ abs(search.strain_of(event, event.spectra.frequencies)) ** 2
    )
    geometry = isotropic_geometry(_ORIENTATIONS, np.random.default_rng(0))
    responses = reach[:, None] * abs(event.instrument.arrivals(geometry).factors)
    expected = snrs[loudest] ** 2 * (np.sum((responses / responses[loudest]) ** 2, 0) - 1)
    # The noise in a noiseless detector is taken at its mean.
    chances = scipy.stats.ncx2.cdf(max(found, freedom), freedom, np.maximum(expected, 1e-9))
    text = (
        f"The detectors disagree: {event.segments[loudest].name} has SNR {snrs[loudest]:.1f} and "
        f"the rest only {np.sqrt(found):.1f}, which is rare for a real source. It may be a "
        "glitch. If not, check the quiet detectors' start times, and look for a gate in plot_fit."
    )
    is_rare = np.average(chances, weights=responses[loudest] ** 3) < _LEAST_CHANCE
    return [Message(Code.DETECTORS_DISAGREE, text)] if is_rare else []


def signal_elsewhere(event: Event, index: int, search: Search) -> list[Message]:
    """Where a detector adds little, look for the event's template far beyond the time window."""
    segment = event.segments[index]
    shared = event.template.snrs[index]
    if shared > _QUIET_SNR and event.triggers.own_snrs[index] ** 2 - shared**2 < _QUIET_SNR**2:
        return []
    stretch = tapered_stretch(segment.series, event.instrument.time, _CLOCK_REACH, _CLOCK_REACH)
    refinement = int(np.ceil(2 * _CLOCK_REACH * segment.frequencies[1]))
    df = segment.frequencies[1] / refinement
    frequencies = df * np.arange(refinement * (len(segment.frequencies) - 1) + 1)
    whitening = np.interp(frequencies, segment.frequencies, whitening_of(segment))
    whitening /= np.sqrt(refinement)
    data = spectrum_of(stretch, frequencies) * whitening
    template = search.strain_of(event, frequencies) * whitening
    template /= np.linalg.norm(template)
    length = 2 * len(frequencies) - 2
    snrs = abs(np.fft.ifft(data * template.conj(), length, norm="forward"))
    times = np.fft.fftfreq(length, df)
    snrs[stretch.window_at(times) < 1] = 0
    loudest = event.instrument.detectors[event.template.snrs.argmax()]
    longest_travel = np.linalg.norm(event.instrument.detectors[index].position - loudest.position)
    # A glitch may be louder than the signal, so several peaks are tried.
    for _ in range(_PEAKS_TRIED):
        snr = snrs.max()
        time = times[snrs.argmax()]
        if snr < SIGNIFICANT_SNR or snr**2 - shared**2 < _QUIET_SNR**2:
            break
        aligned = data * np.exp(2j * np.pi * frequencies * time)
        is_plausible = snr < _LOUDEST_COPY * event.template.snr
        offset = time - event.template.times[event.template.snrs.argmax()]
        # A peak within the travel time was missed only because it lies beyond the searched times.
        is_plausible &= abs(offset) > longest_travel
        if is_plausible and chi_squared_p_value(aligned, template) > _SIGNAL_P_VALUE:
            text = (
                f"{segment.name} holds the same signal, with SNR {snr:.0f}, at an offset of "
                f"{offset:+.2f} s from the other detectors. Check each one's start time."
            )
            return [Message(Code.TIME_OFFSET, text)]
        snrs[abs(times - time) < _GLITCH_REACH] = 0
    return []
