"""Massive black holes in LISA's TDI channels by lisabeta, which shares no code with the package."""

from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np
import scipy.fft
from lisabeta.lisa import lisa

import tfpercival as tp
from tfpercival.core.series import TO_AET
from tfpercival.instruments.tdi_noise import SANGRIA

DAY = 86400.0
YEAR = 31558149.7635456
# LISA's distance from the Sun, in light seconds.
RADIUS = 499.004784
SOLAR_MASS_SECONDS = 4.925490947641267e-6
MODES = {"IMRPhenomD": [(2, 2)], "IMRPhenomXHM": [(2, 2), (2, 1), (3, 3), (3, 2), (4, 4)]}
# What lisabeta calls each of our parameters.
NAMES = {
    "chi_1": "chi1",
    "chi_2": "chi2",
    "luminosity_distance": "dist",
    "theta_jn": "inc",
    "ecliptic_longitude": "lambda",
    "ecliptic_latitude": "beta",
    "psi": "psi",
    "phase": "phi",
    "coalescence_time": "Deltat",
}


def spectra(
    source: Mapping[str, float],
    frequencies: np.ndarray,
    approximant: str,
    generation: int = 1,
    modes: list[tuple[int, int]] | None = None,
    delay: float = 0.0,
) -> np.ndarray:
    """A, E and T (3, F) in NumPy's sign of the Fourier transform, with the merger at time zero.

    lisabeta takes the spacecraft where they are `delay` seconds after a wave passes the barycentre.
    """
    ratio = source["mass_ratio"]
    heavier = source["chirp_mass"] * (1 + ratio) ** 0.2 / ratio**0.6
    theirs = {theirs: source[ours] for ours, theirs in NAMES.items()}
    made = lisa.GenerateLISATDI_SMBH(
        theirs | {"m1": heavier, "m2": ratio * heavier},
        gridfreq=np.array(frequencies),
        scale_freq_hm=False,
        t0=delay / YEAR,
        approximant=approximant,
        modes=None if approximant == "IMRPhenomD" else modes,
        TDI="TDIAET" if generation == 1 else "TDI2AET",
        TDIrescaled=False,
    )
    merger = 2 * np.pi * frequencies * source["coalescence_time"]
    terms = []
    for mode in (made[index] for index in made["modes"]):
        transfer = np.conj([mode[f"transferL{channel}"] for channel in (1, 2, 3)])
        angle = merger - mode["phase"] - mode["phaseRdelay"]
        terms.append(transfer * np.conj(mode["amp"]) * np.exp(1j * angle))
    return np.sum(terms, 0)


def delay_at_lisa(source: Mapping[str, float]) -> float:
    """The seconds that the merger's wave takes from the barycentre to LISA's centre."""
    turn = source["ecliptic_longitude"] - 2 * np.pi * source["coalescence_time"] / YEAR
    return -RADIUS * np.cos(source["ecliptic_latitude"]) * np.cos(turn)


def passing(source: Mapping[str, float], seconds: np.ndarray | float) -> np.ndarray:
    """The dominant mode's frequency this long before the merger, at leading order."""
    mass = source["chirp_mass"] * SOLAR_MASS_SECONDS
    return (5 * mass / seconds) ** (3 / 8) / (8 * np.pi * mass)


def noise(count: int, dt: float, generation: int, seed: int) -> np.ndarray:
    """Sangria's, with a year's foreground, in A, E and T (3, count)."""
    return SANGRIA.series(count, dt, generation, np.random.default_rng(seed))


def tdi_series(
    source: Mapping[str, float],
    approximant: str = "IMRPhenomXHM",
    *,
    generation: int = 1,
    days: float = 30.0,
    dt: float = 5.0,
    seed: int | None = 0,
) -> tp.TdiSeries:
    """These days before the merger and half a day after, in Sangria's noise unless seed is None.

    The signal is made on a stretch three times as long, early in which each mode fades in.
    """
    before = days * DAY
    size = scipy.fft.next_fast_len(round(3 * (before + DAY) / dt), real=True)
    frequencies = np.fft.rfftfreq(size, dt)
    fade = passing(source, np.array([2.2, 1.4]) * before)
    total = np.zeros((3, len(frequencies)), complex)
    for degree, order in MODES[approximant]:
        risen = np.interp(frequencies, fade * order / 2, [0, 1])
        used = (risen > 0) & (frequencies < 0.45 / dt)
        own = spectra(source, frequencies[used], approximant, generation, [(degree, order)])
        total[:, used] += own * (1 - np.cos(np.pi * risen[used])) / 2
    total *= np.exp(-2j * np.pi * frequencies * before) / dt
    channels = scipy.fft.irfft(total, size)[:, : round((before + DAY / 2) / dt)]
    if seed is not None:
        channels += noise(channels.shape[1], dt, generation, seed)
    return tp.TdiSeries(channels, source["coalescence_time"] - before, dt)


def write_sangria(path: Path | str, series: tp.TdiSeries) -> None:
    """As X, Y and Z in the layout of the LISA Data Challenge's Sangria."""
    times = series.start + series.dt * np.arange(series.channels.shape[1])
    columns = [times, *np.linalg.solve(TO_AET, series.channels)]
    with h5py.File(path, "w") as file:
        file["obs/tdi"] = np.rec.fromarrays(columns, names=list("tXYZ")).reshape(-1, 1)
