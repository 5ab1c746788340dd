"""The prior on an event's angles and time, which is fixed but for a known host's sky."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.priors.binary import tide_names, without
from tfpercival.priors.marginals import Marginal, as_marginal
from tfpercival.priors.prior import Prior

SKY = ("ra", "dec")
_OF_HOST = {*SKY, "luminosity_distance"}

TIME_WINDOW = 0.1  # An event's time is uniform within this many seconds of the time given.
_TIME_ROUNDING = 1e-3  # In seconds.
_ANGLE_ROUNDING = 2e-3  # Lets a file write pi as 3.14.


class Sky(NamedTuple):
    """A right ascension and a declination, in radians."""

    ra: float
    dec: float


def fixed_sky(prior: Prior) -> Sky | None:
    """Where a prior puts the source, or `None` if it leaves the sky isotropic."""
    if not any(name in prior for name in SKY):
        return None
    if not all(name in prior.fixed for name in SKY):
        raise InputError("Give both ra and dec one value each, in radians, or leave both out.")
    sky = Sky(prior.fixed["ra"], prior.fixed["dec"])
    if not (0 <= sky.ra <= 2 * math.pi and abs(sky.dec) <= math.pi / 2):
        raise InputError(
            f"ra = {sky.ra:g} and dec = {sky.dec:g} must be in radians: from 0 to 2 pi, and from "
            "-pi / 2 to pi / 2."
        )
    return sky


def states_only_host(prior: Prior) -> bool:
    """Whether it says nothing of the masses and spins, but only where the source is."""
    return set(prior.to_json()) <= _OF_HOST


def whole_prior(prior: Prior, own: Prior) -> Prior:
    """A user's prior. If it states only a host, a model's `own` gives all the rest.

    Otherwise a tide that it leaves out is zero, as a spin is, and as in bilby.
    """
    if states_only_host(prior):
        return prior.with_entries(own.to_json() | prior.to_json())
    unstated = {name: 0.0 for name in tide_names(own) if name not in prior}
    return prior.with_entries(prior.to_json() | unstated) if unstated else prior


def without_sky(prior: Prior) -> Prior:
    """The prior on all but `ra` and `dec`."""
    if fixed_sky(prior) is None:
        return prior
    return prior.with_entries({k: v for k, v in prior.to_json().items() if k not in SKY})


def intrinsic_prior(prior: Prior) -> Prior:
    """The prior over the masses, spins and tides alone."""
    return without(without_sky(prior), "luminosity_distance")


class _Assumed(NamedTuple):
    """The distribution that `refine` assumes for an angle or the time. A file may restate it."""

    label: str
    low: float
    high: float

    def matches(self, entry: Any) -> bool:
        same_shape = isinstance(entry, Marginal) and entry.label == self.label
        return same_shape and np.allclose(entry.bounds, (self.low, self.high), atol=_ANGLE_ROUNDING)


_ISOTROPIC = {
    "ra": _Assumed("Uniform", 0, 2 * np.pi),
    "dec": _Assumed("Cosine", -np.pi / 2, np.pi / 2),
    "azimuth": _Assumed("Uniform", 0, 2 * np.pi),
    "zenith": _Assumed("Sine", 0, np.pi),
    "theta_jn": _Assumed("Sine", 0, np.pi),
    "iota": _Assumed("Sine", 0, np.pi),
    "cos_theta_jn": _Assumed("Uniform", -1, 1),
    "psi": _Assumed("Uniform", 0, np.pi),
    "phase": _Assumed("Uniform", 0, 2 * np.pi),
}
_SAMPLED_ANGLES = ("ra", "dec", "theta_jn", "psi", "phase")


def extrinsic_priors(time: float, sky: Sky | None = None) -> dict[str, dict[str, Any]]:
    """Each one's class and bounds in bilby's words, for an event at this GPS time."""
    priors = {name: _ISOTROPIC[name] for name in _SAMPLED_ANGLES if not (sky and name in SKY)}
    priors["geocent_time"] = _Assumed("Uniform", time - TIME_WINDOW, time + TIME_WINDOW)
    return {
        name: {"kind": prior.label, "minimum": prior.low, "maximum": prior.high}
        for name, prior in priors.items()
    }


def extrinsic_log_prior(
    dec: FloatArray, theta_jn: FloatArray, sky: Sky | None = None
) -> FloatArray:
    """The log of the product of the densities of those that vary."""
    uniform = [prior for prior in extrinsic_priors(0, sky).values() if prior["kind"] == "Uniform"]
    volume = np.prod([prior["maximum"] - prior["minimum"] for prior in uniform])
    of_dec = 1.0 if sky else np.cos(dec) / 2
    return np.asarray(np.log(of_dec * np.sin(theta_jn) / (2 * volume)))


class _EventPrior(Prior):
    """A prior from a file that also centred `geocent_time` on one GPS time."""

    def __init__(self, time: float, /, **parameters: Any) -> None:
        super().__init__(**parameters)
        self.time = time

    def with_entries(self, entries: Mapping[str, Any]) -> Prior:
        return _EventPrior(self.time, **entries)


def ground_based_prior(entries: dict[str, Any]) -> Prior:
    """The prior without its angles and time, once they prove to be what `refine` assumes.

    A fixed sky position stays.
    """
    sky = {name: entries[name] for name in SKY if states_fixed_sky(entries)}
    _check_angles({name: entry for name, entry in entries.items() if name not in sky})
    _check_no_calibration(entries)
    kept = {k: v for k, v in entries.items() if k not in (*_ISOTROPIC, "geocent_time")} | sky
    time = _centre(entries["geocent_time"]) if "geocent_time" in entries else 0.0
    # A window around zero is one around whichever time is given.
    return _EventPrior(time, **kept) if abs(time) > _TIME_ROUNDING else Prior(**kept)


def states_fixed_sky(entries: Mapping[str, Any]) -> bool:
    return all(
        name in entries and isinstance(as_marginal(name, entries[name]), float) for name in SKY
    )


def check_event_time(prior: Prior, time: float) -> None:
    """Refuse a prior whose file put the event at another GPS time than this."""
    if isinstance(prior, _EventPrior) and abs(prior.time - time) > _TIME_ROUNDING:
        raise InputError(
            f"The prior's file centres geocent_time on {prior.time:.3f}, but the time given is "
            f"{time:.3f}. Give that time, or leave geocent_time out of the file."
        )


def _check_angles(entries: dict[str, Any]) -> None:
    for name, angle in _ISOTROPIC.items():
        if entries.get(name) is not None and not angle.matches(as_marginal(name, entries[name])):
            raise InputError(
                f"{name} must be isotropic, {angle.label} from {angle.low:.4g} to "
                f"{angle.high:.4g}, or be left out."
                + (" For a known host, give both ra and dec one value." if name in SKY else "")
            )


def _check_no_calibration(entries: dict[str, Any]) -> None:
    names = [name for name in entries if name.startswith("recalib_")]
    if names:
        raise InputError(
            f"{names[0]} describes a calibration error, which a prior cannot state. Leave out "
            "every recalib_ entry, and give the envelopes with --calibration, or calibration=."
        )


def _centre(entry: Any) -> float:
    """The middle of a prior on `geocent_time`, which must have the shape that `refine` assumes."""
    window = as_marginal("geocent_time", entry)
    if isinstance(window, Marginal) and window.is_uniform:
        low, high = window.bounds
        if abs(high - low - 2 * TIME_WINDOW) < _TIME_ROUNDING:
            return (low + high) / 2
    raise InputError(
        f"geocent_time is always uniform within {TIME_WINDOW} s of the time that you give. "
        "State that window, or leave it out."
    )
