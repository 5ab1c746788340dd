"""The warnings about an event in LISA's data: what was altered, and what its fit leaves."""

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.band import frequency_range
from tfpercival.core.errors import InputError
from tfpercival.core.series import CHANNELS
from tfpercival.core.warnings import Code, Message
from tfpercival.lisa.chirps import ORDERS
from tfpercival.lisa.data.conditioning import Conditioned, levels_of
from tfpercival.lisa.data.spectrum import LOWEST_MEASURED
from tfpercival.lisa.frame import extrinsic_of
from tfpercival.lisa.least_squares.compression import along_tracks, in_slow_changes
from tfpercival.lisa.search.banks import DETECTION_SNR
from tfpercival.lisa.search.finding import Event
from tfpercival.lisa.settings import BAND, DAY, SNRS
from tfpercival.waveforms.approximants import XAS
from tfpercival.waveforms.multipoles import XHM
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

# A given noise curve may be off by this factor, in all but this many bands.
_NOISE_FACTOR = 1.5
_STRAY_BANDS = 2
_WORTH_REPORTING = 0.005
_MOST_ERROR = 0.5
# The time's posterior is cut if this share of it lies within that share of the window's edge.
_AT_EDGE = 0.01
_EDGE = 0.02
_MOST_LISTED = 3
# A merger lasts for this many total masses to each side of its peak.
_MERGER_MASSES = 30


def event_warnings(event: Event) -> list[Message]:
    """Raises if the signal merges outside the window that the prior allows."""
    messages = _of_data(event) + _of_noise(event) + _of_other_signals(event)
    if event.snr < DETECTION_SNR:
        text = (
            f"No signal: the best fit within {event.data.window / 3600:.0f} hours of the time has "
            f"SNR {event.snr:.1f}, which noise alone can reach. Check the time."
        )
        return [Message(Code.NO_SIGNAL, text), *messages]
    _refuse_other_time(event)
    return messages + _of_loss(event) + _of_fit(event) + _of_cut_merger(event) + _of_loudness(event)


def time_warnings(times: FloatArray, data: Conditioned) -> list[Message]:
    if np.mean(abs(times - data.frame.time) > (1 - _EDGE) * data.window) < _AT_EDGE:
        return []
    hours = data.window / 3600
    text = (
        f"The posterior of coalescence_time reaches the edge of its prior, {hours:.1f} "
        f"hours from the time given. Give the time {np.median(times):.0f}."
    )
    return [Message(Code.TIME_EDGE, text)]


def compression_warnings(error: float) -> list[Message]:
    text = (
        f"The log likelihood of some samples is off by {error:.2g}, because the posterior's "
        "waveforms differ too much from the best fit. The posterior may be biased."
    )
    return [Message(Code.INACCURATE, text)] if error > _MOST_ERROR else []


def unlearned_waveform_warnings(event: Event) -> list[Message]:
    """For the network's answer."""
    label = event.chirp.physics.waveform.label
    text = (
        f"The network has learned {XHM} and its dominant mode. Under {label} its "
        "posterior can miss much of a long valley in the mass ratio and the spins. Use refine."
    )
    return [] if label.endswith((XHM, XAS)) else [Message(Code.INACCURATE, text)]


def _refuse_other_time(event: Event) -> None:
    data = event.data
    time = data.frame.to_ecliptic(extrinsic_of(event.best)).time
    is_seen = event.cleaned.stretch.has_data_at(np.array(event.chirp.time))
    # Where the data lack the merger the best fit's time is loose, and `time_warnings` judges it.
    if abs(time - data.frame.time) > data.window and is_seen:
        raise InputError(
            f"{data.name} holds a signal that merges over {data.window / 3600:.0f} hours from the "
            f"time given. Try the time {time:.0f}, which may still be an hour or two off."
        )


def _of_data(event: Event) -> list[Message]:
    data = event.data
    messages = []
    gaps = data.stretch.gaps
    if len(gaps):
        times = [data.frame.time + data.stretch.time_of(first) for first, _ in gaps]
        text = (
            f"{data.name} has gaps of {np.diff(gaps).sum() * data.stretch.dt / 3600:.2g} hours in "
            f"all, at {_listed(times)}. The likelihood leaves them out, so the posterior is right, "
            "but wider than with whole data."
        )
        messages.append(Message(Code.MISSING_DATA, text))
    if removed := sorted(event.cleaned.removed, key=lambda glitch: -glitch.sigma):
        text = (
            f"Glitches of up to {removed[0].sigma:.0f} sigma were cut out of {data.name}, at "
            f"{_listed([data.frame.time + glitch.time for glitch in removed])}. Another merger "
            "looks the same. Nothing need be done unless another warning follows."
        )
        messages.append(Message(Code.GLITCH_REMOVED, text))
    if remaining := event.cleaned.remaining:
        text = (
            f"Glitches at {_listed([data.frame.time + glitch.time for glitch in remaining])} could "
            f"not be cut out of {data.name}, and may bias the posterior. Put NaN in their place."
        )
        messages.append(Message(Code.DATA_QUALITY, text))
    return messages


def _listed(times: list[float]) -> str:
    shown = ", ".join(f"{time:.0f}" for time in times[:_MOST_LISTED])
    more = len(times) - _MOST_LISTED
    return f"{shown} s and {more} other times" if more > 0 else f"{shown} s"


def _of_noise(event: Event) -> list[Message]:
    data = event.data
    if data.is_noiseless:
        text = f"{data.name} holds no noise. That is right only for a noiseless injection."
        return [Message(Code.NOISELESS, text)]
    stretch = event.cleaned.stretch
    spectrum = stretch.filter.spectrum
    if (likelier := spectrum.likelier_generation()) != spectrum.generation:
        text = (
            f"{data.name} was taken for TDI of generation {spectrum.generation}, but its noise has "
            f"the shape of generation {likelier}. With the wrong one, the posterior is wrong."
        )
        return [Message(Code.NOISE_MISMATCH, text)]
    levels = levels_of(stretch, event.cleaned.residual)
    for channel in np.flatnonzero(spectrum.is_given):
        ratios = levels.ratios[channel]
        ratios = np.where(levels.frequencies > LOWEST_MEASURED[channel], ratios, 1)
        is_off = abs(np.log(ratios)) > np.log(_NOISE_FACTOR)
        if is_off.sum() > _STRAY_BANDS:
            text = (
                f"From {frequency_range(*levels.frequencies[is_off][[0, -1]])}, the noise in "
                f"{CHANNELS[channel]} has up to {ratios[abs(np.log(ratios)).argmax()]:.2g} times "
                "the power of the curve that was given. The posterior's width is then wrong. Check "
                "the curve's generation and its foreground, or leave it out."
            )
            return [Message(Code.NOISE_MISMATCH, text)]
    return []


def _of_other_signals(event: Event) -> list[Message]:
    if not event.others:
        return []
    text = (
        f"{event.data.name} holds other mergers, at {_listed([each.time for each in event.others])}"
        f", with SNRs of up to {max(each.snr for each in event.others):.0f}. Their best fits were "
        "subtracted. "
    )
    if poor := [each.time for each in event.others if _of_fit(each)]:
        text += f"What is left of those at {_listed(poor)} may bias the posterior."
    else:
        text += "Nothing need be done, unless you meant one of them."
    return [Message(Code.OTHER_SIGNAL, text)]


def _of_loss(event: Event) -> list[Message]:
    """The share of the signal's power that passed before the data's start."""
    chirp = event.chirp
    stretch = event.cleaned.stretch
    frequencies = np.geomspace(BAND.low, chirp.high[0], 400)
    times = chirp.times(ORDERS[0], frequencies)
    power = chirp.power(frequencies, stretch) * (times < stretch.end)
    share = power[times < stretch.start].sum() / power.sum()
    days = (stretch.end - stretch.start) / DAY
    text = (
        f"{share:.1%} of the signal's power came before the {days:.0f} days of {event.data.name} "
        "that are used. The likelihood leaves that out, so the posterior is right, "
        "but wider than with whole data."
    )
    return [Message(Code.MISSING_DATA, text)] if share > _WORTH_REPORTING else []


def _of_fit(event: Event) -> list[Message]:
    compressed = event.compressed
    tests = [along_tracks(compressed, event.peaks), in_slow_changes(compressed.model, event.peaks)]
    excess = max(test.significant_excess(event.data.is_noiseless) for test in tests)
    if not excess:
        return []
    text = (
        f"The best fit of {event.chirp.physics.waveform.label} leaves a signal of SNR "
        f"{np.sqrt(excess):.0f} along its track, so the posterior may be biased. The source may "
        "have another waveform or lie outside the prior, or a glitch or a second source may "
        "overlap it."
    )
    return [Message(Code.BAD_FIT, text)]


def _of_cut_merger(event: Event) -> list[Message]:
    seconds = _MERGER_MASSES * SOLAR_MASS_SECONDS * event.chirp.values["total_mass"]
    is_cut = any(abs(each.time - event.chirp.time) < seconds for each in event.cleaned.removed)
    text = (
        "A glitch was cut out at the merger itself. It may be a part of the signal that the "
        "waveform lacks, so check the waveform."
    )
    return [Message(Code.DATA_QUALITY, text)] if is_cut else []


def _of_loudness(event: Event) -> list[Message]:
    text = (
        f"The SNR of {event.snr:.0f} is above the {SNRS[1]:.0f} that the network was trained "
        "on. Rely only on refine."
    )
    return [Message(Code.TOO_LOUD, text)] if event.snr > SNRS[1] else []
