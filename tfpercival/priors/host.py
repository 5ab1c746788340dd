"""A known host galaxy: a prior that fixes the sky position, and may state little else."""

import math
from typing import NamedTuple

from tfpercival.core.errors import InputError
from tfpercival.priors.binary import without
from tfpercival.priors.prior import Prior
from tfpercival.priors.tides import tide_names

SKY = ("ra", "dec")
_OF_HOST = {*SKY, "luminosity_distance"}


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
