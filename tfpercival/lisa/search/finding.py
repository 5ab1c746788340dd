"""From conditioned data to the peaks of an event's likelihood.

With the best of the rough fits subtracted from all the data, the noise is measured again and
glitches are removed. The fits then climb with the true waveform. That is repeated until the best
stays put. Of several waveforms, the one with the highest evidence is kept.
"""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from tfpercival.core.arrays import FloatArray
from tfpercival.core.series import CHANNELS
from tfpercival.lisa.chirps import Chirp
from tfpercival.lisa.data.conditioning import Conditioned, levels_of, with_noise
from tfpercival.lisa.data.glitches import Cleaned, remove_glitches
from tfpercival.lisa.frame import extrinsic_of, intrinsic_of
from tfpercival.lisa.least_squares.climbing import Peaks, climb, with_smooth_covariance
from tfpercival.lisa.least_squares.compression import TOLERANCE, Compressed, compress
from tfpercival.lisa.least_squares.other_peaks import STEPS, distinct, with_images, with_other_spins
from tfpercival.lisa.physics import Physics
from tfpercival.lisa.search.rough_fits import Fits, physical_fits, search_and_fit
from tfpercival.waveforms.interface import AlignedWaveform

# A fit has stayed put if it lowers the misfit of the source that was subtracted by less than this.
_SETTLED = 15.0
_MOST_STAGES = 6
# Higher modes vanish face-on, so a waveform that has them can mimic one that lacks them. Laplace's
# evidence of such a fit is too high by about this many nats, by which those modes must win.
_HIGHER_MODES_MARGIN = 5.0


@dataclass(frozen=True, eq=False)
class Event:
    """Attributes:
    cleaned: The data without glitches, and what the `chirp`, which is near the best fit, leaves.
    peaks: Those of the compressed likelihood, best first.
    log_evidences: By its label, that of each waveform that was fitted, less the chosen one's.
    others: The other mergers, which were subtracted from the `cleaned` data too.
    """

    data: Conditioned
    cleaned: Cleaned
    chirp: Chirp
    compressed: Compressed
    peaks: Peaks
    log_evidences: dict[str, float] = field(default_factory=dict)
    others: Sequence["Event"] = ()

    @property
    def best(self) -> FloatArray:
        """The best fit (D,), with the waveform's own origins of time and phase."""
        return self.compressed.model.modes.to_physical(self.peaks.points[:1])[0]

    @property
    def time(self) -> float:
        """The file's time at which LISA sees the merger."""
        return self.data.frame.time + self.chirp.time

    @functools.cached_property
    def snr(self) -> float:
        return float(np.linalg.norm(self.compressed.model.vectors_at(self.peaks.points[:1])))

    def full_log_likelihood(self, physical: FloatArray) -> FloatArray:
        """That of points (n, D), from every sample of the data."""
        stretch = self.cleaned.stretch
        chirps = (Chirp(self.chirp.physics, point, stretch) for point in physical)
        signals = (stretch.whitened(chirp.series()) for chirp in chirps)
        return np.array([np.sum(each * (stretch.whitened_data - each / 2)) for each in signals])

    def describe(self) -> dict[str, Any]:
        """The time, and the name, span, noise and checksum of the data, for a result."""
        stretch = self.cleaned.stretch
        time = self.data.frame.time
        return {
            "time": time,
            "name": self.data.name,
            "generation": stretch.filter.spectrum.generation,
            "channels": list(CHANNELS[: len(stretch.samples)]),
            "used": (time + stretch.start + stretch.dt * stretch.runs).tolist(),
            "noise": stretch.filter.spectrum.describe(),
            "sha256": hashlib.sha256(self.data.stretch.samples.tobytes()).hexdigest(),
            "subtracted": [
                {"time": each.time, "snr": each.snr, "waveform": each.chirp.physics.waveform.label}
                for each in self.others
            ],
        }


def preferred_event(
    data: Conditioned, physics: Physics, waveforms: Sequence[AlignedWaveform]
) -> Event:
    """The fit of the waveform that the data prefer."""
    events = [
        _find_event(
            data, replace(physics, waveform=each, count=len(each.indices), frame=data.frame)
        )
        for each in waveforms
    ]
    # Each fit has its own noise and glitches, and a wrong one may cut out what it cannot fit.
    fullest = max(events, key=lambda event: event.cleaned.stretch.is_good.sum()).cleaned
    logs = np.array([_log_evidence(replace(event, cleaned=fullest)) for event in events])
    best = np.argmax(logs - [_HIGHER_MODES_MARGIN * (len(each.indices) > 1) for each in waveforms])
    labels = [each.label for each in waveforms]
    log_evidences = dict(zip(labels, (logs - logs[best]).tolist(), strict=True))
    return replace(events[best], log_evidences=log_evidences)


def _log_evidence(event: Event) -> float:
    """Laplace's estimate up to a constant, summed over the peaks and their branches."""
    model = event.compressed.model
    peaks = event.peaks
    misfits = model.branch_misfits(
        model.modes(intrinsic_of(peaks.points)), extrinsic_of(peaks.points)
    )
    terms = peaks.log_evidence()[:, None] + (peaks.misfit[0] + misfits[:, :1] - misfits) / 2
    return float(event.full_log_likelihood(event.best[None])[0] + logsumexp(terms))


def _find_event(data: Conditioned, physics: Physics) -> Event:
    event = _stage(data, physics, search_and_fit(data, physics))
    for _ in range(_MOST_STAGES):
        if has_stayed_put(event) and _is_accurate_at_best(event):
            break
        event = recentred(event)
    return event


def has_stayed_put(event: Event) -> bool:
    model = event.compressed.model
    at_chirp = model.vectors_at(model.modes.from_physical(event.chirp.point[None]))
    return bool(model.misfit(at_chirp)[0] - event.peaks.misfit[0] < _SETTLED)


def _is_accurate_at_best(event: Event) -> bool:
    """A mode that almost vanishes can have a sharp feature, which the splines cannot take away."""
    best = event.best[None]
    compressed, _ = event.compressed.log_likelihood_and_snr(best)
    return bool(abs(compressed - event.full_log_likelihood(best)) <= TOLERANCE)


def recentred(event: Event) -> Event:
    """The event with its best fit subtracted, and its peaks climbed again."""
    data = event.data
    stretch = replace(data.stretch, filter=event.cleaned.stretch.filter)
    fits = physical_fits(event.compressed.model, event.peaks)
    return _stage(data._replace(stretch=stretch), event.chirp.physics, fits)


def _stage(data: Conditioned, physics: Physics, fits: Fits) -> Event:
    """Subtract the best of these fits from all the data, and climb from each of them."""
    chirp = Chirp(physics, fits.points[0], data.stretch)
    signal = chirp.series()
    cleaned = remove_glitches(data.stretch, signal, (-data.spared, data.spared))
    if not data.is_noiseless:
        stretch = with_noise(cleaned.stretch, levels_of(cleaned.stretch, cleaned.residual))
        residual = stretch.whitened(stretch.samples - signal)
        cleaned = cleaned._replace(stretch=stretch, residual=residual)
    compressed = compress(chirp, cleaned.stretch, cleaned.residual)
    model = compressed.model
    peaks = climb(model, model.modes.from_physical(fits.points), STEPS, fits.covariance)
    peaks = with_smooth_covariance(model, with_images(model, distinct(peaks)))
    peaks = with_other_spins(model, peaks)
    return Event(data, cleaned, chirp, compressed, peaks)
