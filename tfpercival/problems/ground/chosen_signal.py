"""`inject` for ground-based detectors: one signal from LALSimulation, placed as bilby places it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.fft
import scipy.signal

from tfpercival.core.arrays import FloatArray
from tfpercival.core.band import LongBand
from tfpercival.core.errors import InputError
from tfpercival.core.limits import check_size
from tfpercival.core.noise_curves import BilbyNoiseCurve, NoiseCurve, Psd, evaluate_psd
from tfpercival.core.series import Annotations, TimeSeries
from tfpercival.core.times import check_time_within
from tfpercival.instruments.detectors import DETECTORS, Detector
from tfpercival.instruments.noise import ground_psd
from tfpercival.instruments.responses import DetectorNetwork
from tfpercival.io.containers import SECONDS_AROUND_EVENT
from tfpercival.priors.distributions import redshift
from tfpercival.priors.sources import chosen_source, isotropic_angles, with_loudness
from tfpercival.priors.spins import PRECESSING_SPINS, is_precessing
from tfpercival.priors.tides import has_tides, tide_names
from tfpercival.problems.ground.columns import source_frame_masses
from tfpercival.problems.ground.exact.choice import chosen_waveform
from tfpercival.problems.ground.inputs import by_detector, given_curves
from tfpercival.problems.ground.noise import noise_weights
from tfpercival.problems.ground.stretches import near_event
from tfpercival.problems.protocols import Injected, InjectionRequest
from tfpercival.waveforms.chirp_times import seconds_from
from tfpercival.waveforms.polarised import XPHM, PolarisedWaveform, each_source

_TIME = 1.3e9
_RATE = 4096.0
_SHORTEST = 32.0
# Simulated data end this many seconds after the merger, and begin as many before the signal.
_MARGIN = 4.0
# The signal fades in between these frequencies. Its SNR is that above the second.
_FADE_IN = (17.0, 20.0)
# Spins can make a signal last this many times as long as the leading order says.
_SPIN_MARGIN = 1.3
_HIGHEST_ORDER = 4
# Simulated noise is level below this frequency.
_LOWEST_NOISE = 10.0
_CURVE_ROWS = 1000
# The SNR is taken from the series with its ends tapered over this many seconds.
_TAPER = 0.5


def inject(request: InjectionRequest) -> Injected:
    sites = {
        each["name"]: Detector(**each) for each in request.metadata["observatories"]["detectors"]
    }
    known = DETECTORS | sites
    defaults = isotropic_angles("ra", "dec", request.random) | {"geocent_time": _TIME}
    tides = tide_names(request.metadata["prior"])
    source = chosen_source(request.source, defaults, PRECESSING_SPINS + tides)
    source = dict.fromkeys((*tides, "lambda_tilde") if tides else (), 0.0) | source
    waveform = _waveform(request, source)
    if request.is_simulated:
        request.refuse("ground-based data", "generation")
        noise = _simulated_noise(request, source, list(sites), known)
    else:
        request.refuse("your own strain", "detectors", "duration", "sample_rate", "generation")
        noise = _users_strain(request, known)
    signals = {
        name: _signal(waveform, source, known[name], series) for name, series in noise.items()
    }
    snrs = [_snr(signals[name], series, source["geocent_time"]) for name, series in noise.items()]
    truth = with_loudness(source, math.hypot(*snrs))
    distance = truth["luminosity_distance"]
    truth["redshift"] = redshift(np.array(distance)).item()
    truth |= source_frame_masses(truth)
    data = {
        name: replace(
            series,
            strain=series.strain + signals[name] / distance,
            detector=name,
            annotations=replace(series.annotations, truth=truth),
        )
        for name, series in noise.items()
    }
    return Injected(data, truth["geocent_time"], truth)


def _waveform(request: InjectionRequest, source: Mapping[str, float]) -> PolarisedWaveform:
    # A model's ROMAN records its waveform as "LALSimulation NAME at 20.0 Hz".
    aligned = request.metadata["roman"]["waveform"].split()[1]
    default = XPHM if is_precessing(request.metadata["prior"]) else aligned
    choice = True if request.waveform is None else request.waveform
    waveform = chosen_waveform(choice, default, has_tides(source))
    if waveform.is_aligned and source["chi_p"] > 1e-12:
        raise InputError(
            f"These spins are tilted, and the waveform ({waveform.label}) has none that are. Use "
            f"ligo-precessing, or the waveform {XPHM}."
        )
    return waveform


def _users_strain(request: InjectionRequest, known: Mapping[str, Any]) -> dict[str, TimeSeries]:
    if "geocent_time" not in request.source:
        raise InputError(
            "Give geocent_time, the GPS time in your strain at which the binary merges."
        )
    strains = {}
    for name, (series, curve) in by_detector(request.noise, request.psd, known).items():
        check_time_within(request.source["geocent_time"], series.name, series.start, series.end)
        table = None if curve is None else _as_table(curve, 0.5 / series.dt)
        strains[name] = replace(series, annotations=replace(series.annotations, psd=table))
    return strains


def _simulated_noise(
    request: InjectionRequest,
    source: Mapping[str, float],
    usual: list[str],
    known: Mapping[str, Any],
) -> dict[str, TimeSeries]:
    """Each detector's noise, or zeros, with the noise curve that it stands for."""
    names = usual if request.detectors is None else [name.upper() for name in request.detectors]
    if not names or len(set(names) & set(known)) < len(names):
        raise InputError(f"detectors must be some of {', '.join(known)}, and not {names}.")
    lasts = _SPIN_MARGIN * seconds_from(_FADE_IN[1], source["chirp_mass"])
    duration = request.duration or max(_SHORTEST, math.ceil(lasts + 2 * _MARGIN))
    rate = request.sample_rate or _RATE
    count = round(duration * rate)
    check_size("The injection", count)
    start = source["geocent_time"] + min(_MARGIN, duration / 2) - duration
    start = float(round(start)) if duration >= _MARGIN else start
    curves = given_curves(request.psd, names)
    noise = {}
    for name in names:
        curve = _as_table(curves.get(name) or ground_psd, rate / 2)
        strain = _gaussian(curve, count, rate, request.random) * (request.noise == "gaussian")
        noise[name] = TimeSeries(
            strain, start, 1 / rate, f"The injection in {name}", name, Annotations(curve)
        )
    return noise


def _as_table(curve: Psd, nyquist: float) -> NoiseCurve:
    """A file can hold only a table."""
    if isinstance(curve, NoiseCurve):
        return curve
    frequencies = np.geomspace(_LOWEST_NOISE, max(nyquist, 2 * _FADE_IN[1]), _CURVE_ROWS)
    return NoiseCurve(frequencies, evaluate_psd(curve, frequencies, notches=True))


def _gaussian(
    curve: NoiseCurve, count: int, rate: float, random: np.random.Generator
) -> FloatArray:
    """Noise that is cut from a longer stretch, so that its ends do not join."""
    size = scipy.fft.next_fast_len(count + round(_SHORTEST * rate), real=True)
    frequencies = np.fft.rfftfreq(size, 1 / rate)
    covered = np.clip(np.maximum(frequencies, _LOWEST_NOISE), *curve.frequencies[[0, -1]])
    psd = evaluate_psd(
        BilbyNoiseCurve(curve.frequencies, curve.psd, curve.name), covered, notches=True
    )
    # A notch says that data are not to be used, and not how loud they are.
    is_finite = np.isfinite(psd)
    psd = np.interp(frequencies, frequencies[is_finite], psd[is_finite])
    white = np.fft.rfft(random.standard_normal(size))
    return np.fft.irfft(white * np.sqrt(psd * rate / 2), size)[:count]


def _signal(
    waveform: PolarisedWaveform, source: Mapping[str, float], detector: Detector, like: TimeSeries
) -> FloatArray:
    """The strain from 1 Mpc at a series' samples. It is made whole, so that none of it wraps."""
    time = source["geocent_time"]
    highest_order = 2 if has_tides(source) else _HIGHEST_ORDER
    lasts = _SPIN_MARGIN * seconds_from(_FADE_IN[0] * 2 / highest_order, source["chirp_mass"])
    size = 2 ** math.ceil(math.log2((lasts + 2 * _MARGIN) / like.dt))
    check_size("The whole signal", size)
    first = round((time + _MARGIN - like.start) / like.dt) - size
    grid = np.fft.rfftfreq(size, like.dt)
    columns = {name: np.array([value]) for name, value in source.items()}
    columns["luminosity_distance"] = np.ones(1)
    polarisations = waveform.on_grid(each_source(columns)[0], grid, _FADE_IN[0])
    (spectrum,) = DetectorNetwork((detector,), time).strain(polarisations, grid, columns)
    spectrum *= np.sin(np.interp(grid, _FADE_IN, [0, np.pi / 2])) ** 2
    spectrum *= np.exp(2j * np.pi * grid * (like.start - time + first * like.dt))
    whole = np.fft.irfft(spectrum) / like.dt
    signal = np.zeros(len(like.strain))
    held = slice(max(first, 0), min(first + size, len(signal)))
    signal[held] = whole[held.start - first : held.stop - first]
    return signal


def _snr(signal: FloatArray, noise: TimeSeries, time: float) -> float:
    """The optimal SNR of what the data hold, under their own curve or else an estimate."""
    held = np.trim_zeros(signal * np.isfinite(noise.strain))
    if not len(held):
        return 0.0
    tapered = held * scipy.signal.windows.tukey(len(held), 2 * _TAPER / (len(held) * noise.dt))
    size = scipy.fft.next_fast_len(max(len(held), round(_SHORTEST / noise.dt)), real=True)
    frequencies = np.fft.rfftfreq(size, noise.dt)
    band = LongBand(_FADE_IN[1], frequencies[-1], frequencies[1])
    around = near_event(noise, time, SECONDS_AROUND_EVENT, SECONDS_AROUND_EVENT)
    weights, _ = noise_weights(around, time, noise.annotations.psd, band, frequencies)
    return float(np.sqrt(weights @ abs(np.fft.rfft(tapered, size) * noise.dt) ** 2))
