"""Finding or training the ROMAN for a prior, and the public stream that is built on it."""

import dataclasses
import logging
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from tfpercival.api.priors import resolve_prior
from tfpercival.core.arrays import whole_number
from tfpercival.core.band import Band
from tfpercival.core.errors import InputError, PosteriorWarning
from tfpercival.core.noise_curves import evaluate_psd
from tfpercival.instruments.noise import lisa_psd
from tfpercival.io.model_folders import read_metadata, shipped_models
from tfpercival.networks.settings import Observatories, Physics
from tfpercival.priors.binary import (
    check_binary,
    covering_draws,
    covers,
    is_ground_based,
    waveform_rows,
)
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.prior import Prior
from tfpercival.problems.channel.stream import SignalSource
from tfpercival.training.streams import batches
from tfpercival.waveforms.functions import unit_templates, waveform_name
from tfpercival.waveforms.roman.building import (
    MEDIAN_MISMATCH,
    WORST_MISMATCH,
    build_roman,
    mismatch,
)
from tfpercival.waveforms.roman.reduced import Roman, StoredNetwork
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman, build_scale_free_roman
from tfpercival.waveforms.roman.storage import load_roman
from tfpercival.waveforms.taylorf2 import taylorf2

logger = logging.getLogger(__name__)

# A shipped ROMAN is reused only if the prior fills this share of its basis. The rest would slow
# every later step by more than a new ROMAN costs.
_LEAST_USE = 0.6


def fit_roman(
    prior: Prior | str, *, physics: Physics | Observatories | None = None, seed: int = 0
) -> Any:
    """Train a new ROMAN on the support of a prior, or of a shipped model's prior.

    For a prior with a distance it learns IMRPhenomXAS, which needs the `lal` extra.
    """
    prior, seed = resolve_prior(prior)[0], whole_number(seed, "seed", 0)
    check_binary(prior, needs_snr=False)
    roman: StoredNetwork
    if is_ground_based(prior):
        ground = checked_observatories(physics)
        roman, allowance = (
            build_scale_free_roman(prior, Band(ground.low, ground.high, 1 / 32), seed),
            10,
        )
    else:
        own = checked_physics(physics)
        roman, allowance = build_roman(prior, own.waveform, own.psd, own.band, seed), 1
    median, worst = (roman.metadata["accuracy"][f"{kind}_mismatch"] for kind in ("median", "worst"))
    if median > allowance * MEDIAN_MISMATCH or worst > allowance * WORST_MISMATCH:
        warnings.warn(
            f"ROMAN's mismatch has median {median:.1e} and reaches {worst:.1e}; at SNR rho that "
            "costs about rho^2 times as many nats. Narrow the prior, or refine with the true "
            "waveform.",
            PosteriorWarning,
            stacklevel=2,
        )
    return roman


def checked_physics(physics: Any) -> Physics:
    """The user's physics, or the default."""
    if not isinstance(physics, Physics | None):
        raise InputError(
            f"physics must be a Physics(...) for a prior with an snr, not {physics!r}."
        )
    return physics or Physics()


def checked_observatories(physics: Any) -> Observatories:
    """The user's detectors, or the default."""
    if not isinstance(physics, Observatories | None):
        raise InputError(
            "A prior with luminosity_distance is ground-based, so physics must be an "
            "Observatories(...)."
        )
    return physics or Observatories()


def roman_for(prior: Prior, physics: Physics | None, roman: Roman | None, seed: int) -> Roman:
    """The user's ROMAN if it fits, else a shipped one that covers the prior, else a new one."""
    settings = checked_physics(physics)
    if roman is not None:
        if not isinstance(roman, Roman) or not covers(roman.prior, prior):
            raise InputError(
                f"roman must be a Roman that covers {prior}, not one for "
                f"{getattr(roman, 'prior', roman)}."
            )
        if physics:
            _check_same_physics(roman, physics)
        return roman
    if settings.waveform is taylorf2 and settings.psd is lisa_psd:
        wanted = {
            "waveform": "TaylorF2",
            "noise_curve": "LISA",
            "band": dataclasses.asdict(settings.band),
        }
        for name, folder in shipped_models().items():
            stored = read_metadata(folder)["roman"]
            if wanted.items() <= stored.items() and covers(Prior(**stored["prior"]), prior):
                shipped = load_roman(name)
                if _used_share(shipped, prior) >= _LEAST_USE:
                    logger.info("Reusing the ROMAN of %s", name)
                    return shipped
    logger.info("Building a reduced basis and training ROMAN")
    return fit_roman(prior, physics=settings, seed=seed)


def _check_same_physics(roman: Roman, physics: Physics) -> None:
    if physics.band != roman.band or not np.allclose(
        evaluate_psd(physics.psd, roman.frequencies), roman.psd, atol=0
    ):
        raise InputError("roman was built for another band or noise curve than physics has.")
    worst = mismatch(
        roman,
        lambda theta: unit_templates(physics.waveform, theta, roman.frequencies, roman.psd),
        waveform_rows(covering_draws(roman.prior, 32, np.random.default_rng(0))),
    ).max()
    if worst > WORST_MISMATCH + 2 * roman.metadata["accuracy"]["worst_mismatch"]:
        raise InputError(
            f"roman learned {roman.metadata['waveform']}, which has a mismatch of {worst:.1e} with "
            f"the waveform of physics, {waveform_name(physics.waveform)}. Give the physics "
            "that it was built for, or leave one of the two out."
        )


def scale_free_roman_for(
    prior: Prior, settings: Observatories, roman: Any, seed: int
) -> ScaleFreeRoman:
    """The same choice for ground-based detectors."""

    def serves(candidate: Any) -> bool:
        return (
            isinstance(candidate, ScaleFreeRoman)
            and candidate.band.low <= settings.low
            and covers(candidate.prior, prior)
        )

    if roman is not None and not serves(roman):
        raise InputError(
            f"roman must be a ground-based ROMAN that covers {prior} from {settings.low:g} Hz."
        )
    shipped = (
        load_roman(name)
        for name, folder in shipped_models().items()
        if read_metadata(folder)["kind"] == "events"
    )
    found = next(filter(serves, [roman] if roman is not None else shipped), None)
    return fit_roman(prior, physics=settings, seed=seed) if found is None else found


def _used_share(roman: Roman, prior: Prior) -> float:
    draws = waveform_rows(covering_draws(prior, 1000, np.random.default_rng(0)))
    power = np.linalg.svd(roman.coefficients(draws).astype(float), compute_uv=False) ** 2 / len(
        draws
    )
    return float(np.mean(power > 1e-9))


def stream(
    prior: Prior | str,
    *,
    parameters: Sequence[str] | None = None,
    batch_size: int = 512,
    seed: int = 0,
    physics: Physics | None = None,
    roman: Roman | None = None,
) -> tf.data.Dataset:
    """The endless, seeded stream that `fit` trains on, with the same arguments.

    Each element is a pair: float32 noisy coefficients (batch_size, d), and float64 parameters
    (batch_size, D).
    """
    prior, names = resolve_prior(prior, parameters)
    check_binary(prior)
    if is_ground_based(prior):
        raise InputError(
            "stream serves priors with an snr. A ground-based model has no reduced basis."
        )
    UnitCube(prior, names, binary=True)  # It refuses unknown names.
    batch_size, seed = whole_number(batch_size, "batch_size"), whole_number(seed, "seed", 0)
    source = SignalSource(
        prior, roman_for(prior, physics, roman, seed), checked_physics(physics).noise_bank
    )
    return batches(source, names, batch_size, seed)
