"""The noise in A, E and T: the LISA Data Challenge's model, times a measured factor."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.interpolate
import scipy.signal
import scipy.stats

from tfpercival.core.arrays import FloatArray
from tfpercival.core.band import frequency_range
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve, Psd, evaluate_psd
from tfpercival.core.series import CHANNELS
from tfpercival.instruments.tdi import ARM
from tfpercival.instruments.tdi_noise import NAMED_NOISE, SANGRIA
from tfpercival.lisa.settings import BAND, DAY

# Where TDI cancels signal and noise alike, each vanishing sine is taken to stop at this value.
NOTCH = 0.05
# The factor is tabulated at these frequencies.
_KNOTS = np.geomspace(BAND.low, BAND.high, 160)
# Below these frequencies A, E and T lose their weight, by these powers of the frequency. T has no
# signal to speak of down there, and its whitening would ring for days.
_LOWEST = np.array([BAND.low, BAND.low, 4e-4])[:, None]
_STEEPNESS = np.array([4, 4, 8])[:, None]
LOWEST_MEASURED = 1.5 * _LOWEST[:, 0]
# The band ends at this share of the sample rate, where filters against aliasing begin. The weight
# falls there by this power of the frequency.
_HIGHEST_SHARE = 0.38
_ROLL_OFF = 32
# A given curve must cover these frequencies.
_NEEDED = (1e-4, 1e-2)
# The noise is measured in bands of at least this ratio, that hold at least this many frequencies
# in all and in each piece of the data.
_BAND_RATIO = 1.2
_FEWEST_IN_ALL = 150
_FEWEST_IN_PIECE = 3
_FEWEST_PIECES = 6
# Hann's window leaves this share of a band's frequencies independent.
_INDEPENDENT = 0.52
# From this factor on, T's excess at low frequencies is taken for a leak from A and E.
_LEAK = 3.0


class Levels(NamedTuple):
    """Each channel's measured noise over a spectrum's, `ratios` (K, B), in B bands."""

    frequencies: FloatArray
    ratios: FloatArray


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """Attributes:
    log_factors: On the model, for each channel at the knots, shape (K, knots).
    is_given: For each channel, whether a user fixed its curve.
    """

    generation: int
    dt: float
    log_factors: FloatArray
    is_given: np.ndarray

    @classmethod
    def of(cls, generation: int, dt: float, curves: list[Psd | None]) -> "NoiseSpectrum":
        """The model, with the user's curve in each channel that has one."""
        model = SANGRIA.psd(_KNOTS, generation)
        factors = [_log_ratio(curve, own) for curve, own in zip(curves, model, strict=False)]
        is_given = np.array([curve is not None for curve in curves])
        return cls(generation, dt, np.array(factors), is_given)

    @property
    def highest(self) -> float:
        return min(BAND.high, _HIGHEST_SHARE / self.dt)

    def psd(self, frequencies: FloatArray, notch: float = 0.0) -> FloatArray:
        """One-sided spectra (K, F) in 1/Hz."""
        model = SANGRIA.psd(frequencies, self.generation, notch)[: len(self.log_factors)]
        return np.asarray(model * np.exp(_between_knots(self.log_factors, frequencies)))

    def likelier_generation(self) -> int:
        return likelier_generation(_KNOTS, self.psd(_KNOTS)[0])

    def describe(self) -> dict[str, list[float]]:
        """A table of the spectra, as plain data."""
        spectra = dict(zip(CHANNELS, self.psd(_KNOTS).tolist(), strict=False))
        return {"frequencies": _KNOTS.tolist(), **spectra}

    def cautious_psd(self, frequencies: FloatArray) -> FloatArray:
        """The spectra by which data are weighted. They rise wherever data should count for less.

        With unequal arms, T repeats a little of the noise and the signal of A and E. It would count
        them twice, so it loses weight where its noise shows such a leak.
        """
        count = len(self.log_factors)
        psd = self.psd(frequencies, NOTCH) * (1 + (frequencies / self.highest) ** _ROLL_OFF)
        psd *= 1 + (_LOWEST[:count] / frequencies) ** _STEEPNESS[:count]
        for null, log_factors in zip(psd[2:], self.log_factors[2:], strict=True):
            excess = log_factors - np.median(log_factors[_KNOTS > 0.01]) - np.log(_LEAK)
            null *= np.exp(_between_knots(np.maximum(excess, 0), frequencies))
        return np.asarray(psd)

    def levels(self, whitened: FloatArray, is_good: np.ndarray, gains: Psd) -> Levels:
        """Measure data (K, N) that a filter with these squared `gains` has whitened.

        The data are cut into pieces, and any that is far louder than most is left out of a band.
        """
        span = np.flatnonzero(is_good)[-1] + 1
        length = int(min(DAY / self.dt, span / _FEWEST_PIECES))
        starts = np.arange(0, span - length + 1, length // 2)
        window = scipy.signal.get_window("hann", length)
        filled = np.array([window**2 @ is_good[start : start + length] for start in starts])
        is_used = filled >= filled.max() / 2
        frequencies = np.fft.rfftfreq(length, self.dt)[1:]
        expected = self.psd(frequencies) * gains(frequencies) / (2 * self.dt)
        edges = self._band_edges(frequencies, is_used.sum() / 2)
        powers = [
            _in_bands(abs(np.fft.rfft(window * whitened[:, i : i + length])[:, 1:]) ** 2, edges)
            for i in starts[is_used]
        ]
        ratios = powers / (filled[is_used, None, None] * _in_bands(expected, edges))
        centres = np.exp(_in_bands(np.log(frequencies), edges) / np.diff(edges))
        return Levels(centres, _clipped_mean(ratios, _INDEPENDENT * np.diff(edges)))

    def corrected(self, levels: Levels) -> "NoiseSpectrum":
        """The spectrum that agrees with these levels, in each channel that was not given."""
        log_factors = self.log_factors.copy()
        for channel in np.flatnonzero(~self.is_given):
            is_measured = levels.frequencies > LOWEST_MEASURED[channel]
            logs = np.log(levels.frequencies[is_measured])
            log_ratios = np.log(levels.ratios[channel, is_measured])
            measured = np.interp(logs, np.log(_KNOTS), log_factors[channel]) + log_ratios
            smooth = scipy.interpolate.PchipInterpolator(logs, measured)
            log_factors[channel] = smooth(np.clip(np.log(_KNOTS), *logs[[0, -1]]))
        return replace(self, log_factors=log_factors)

    def _band_edges(self, frequencies: FloatArray, pieces: float) -> np.ndarray:
        fewest = max(_FEWEST_IN_PIECE, int(_FEWEST_IN_ALL / pieces))
        edges = [int(np.searchsorted(frequencies, 2 * BAND.low))]
        last = np.searchsorted(frequencies, 0.9 * self.highest)
        while (following := max(edges[-1] + fewest, int(_BAND_RATIO * edges[-1]))) < last:
            edges.append(following)
        return np.array(edges)


def curves_of(psd: Any, count: int, generation: int | None) -> list[Psd | None]:
    """The curve of each of `count` channels. One curve alone is that of A and E."""
    if isinstance(psd, str):
        if psd not in NAMED_NOISE:
            raise InputError(f"The noise models are {' and '.join(NAMED_NOISE)}, not {psd!r}.")
        model = NAMED_NOISE[psd]
        return [lambda f, k=k: model.psd(f, generation or 1)[k] for k in range(count)]  # type: ignore[misc]
    if not isinstance(psd, Mapping):
        return [psd, psd, None][:count]
    if unknown := set(psd) - {*CHANNELS, None}:
        raise InputError(f"LISA's noise curves are for A, E and T, not for {unknown.pop()!r}.")
    return [psd.get(name, None if name == "T" else psd.get(None)) for name in CHANNELS[:count]]


def likelier_generation(frequencies: FloatArray, psd: FloatArray) -> int:
    """The generation whose model has more nearly the shape of this spectrum of A."""
    is_telling = (frequencies > 2e-4) & (frequencies < 0.02)
    models = [SANGRIA.psd(frequencies[is_telling], generation)[0] for generation in (1, 2)]
    log_ratios = np.log(psd[is_telling] / models)
    return 1 + int(np.argmin(scipy.stats.median_abs_deviation(log_ratios, axis=1)))


def has_noise(frequencies: FloatArray, psd: FloatArray) -> bool:
    """Whether a spectrum of A lies within a factor of 100 of either generation's, in the main."""
    models = [SANGRIA.psd(frequencies, generation)[0] for generation in (1, 2)]
    return any(0.01 < np.median(psd / model) < 100 for model in models)


def _covered_knots(curve: Psd) -> np.ndarray:
    """Which knots a user's curve is read at: those that it covers, away from TDI's zeros."""
    low, high = curve.frequencies[[0, -1]] if isinstance(curve, NoiseCurve) else (0, np.inf)
    if low > _NEEDED[0] * 1.001 or high < _NEEDED[1] / 1.001:
        raise InputError(
            f"The noise curve covers {frequency_range(low, high)}, but LISA's data need "
            f"{frequency_range(*_NEEDED)} at the least."
        )
    angles = 4 * np.pi * _KNOTS * ARM
    is_near_zero = (angles > 1) & (abs(np.sin(angles)) < 0.3)
    return np.asarray((low <= _KNOTS) & (high >= _KNOTS) & ~is_near_zero)


def sampled_curve(curve: Psd) -> tuple[FloatArray, FloatArray]:
    """Some frequencies, and a user's curve at them."""
    frequencies = _KNOTS[_covered_knots(curve)]
    return frequencies, evaluate_psd(curve, frequencies)


def _log_ratio(curve: Psd | None, model: FloatArray) -> FloatArray:
    if curve is None:
        return np.zeros(len(_KNOTS))
    frequencies, values = sampled_curve(curve)
    ratios = values / model[_covered_knots(curve)]
    return np.interp(np.log(_KNOTS), np.log(frequencies), np.log(ratios))


def _between_knots(values: FloatArray, frequencies: FloatArray) -> FloatArray:
    spline = scipy.interpolate.PchipInterpolator(np.log(_KNOTS), values, axis=-1)
    return np.asarray(spline(np.log(np.clip(frequencies, *_KNOTS[[0, -1]]))))


def _in_bands(values: FloatArray, edges: np.ndarray) -> FloatArray:
    return np.asarray(np.add.reduceat(values, edges, -1)[..., :-1])


def _clipped_mean(ratios: FloatArray, counts: FloatArray) -> FloatArray:
    """The mean over pieces (P, K, B). In noise, each is the mean of `counts` exponentials."""
    law = scipy.stats.gamma(counts, scale=1 / counts)
    usual = np.median(ratios, 0) / law.median()
    is_usual = ratios <= usual * np.maximum(law.isf(1e-3), 2)
    return np.asarray(np.maximum(np.mean(ratios, 0, where=is_usual), 1e-30))
