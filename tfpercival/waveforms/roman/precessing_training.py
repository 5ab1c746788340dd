"""Training the ROMAN of IMRPhenomXPHM."""

import logging

import lalsimulation
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, phasor, rows_of
from tfpercival.core.band import Band
from tfpercival.core.noise_curves import Psd
from tfpercival.priors.binary import covering_unit
from tfpercival.priors.extrinsic import intrinsic_prior
from tfpercival.priors.ground import precessing_prior
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import PRECESSING_PARAMETERS, with_implied
from tfpercival.waveforms.approximants import XPHM, LALWaveform
from tfpercival.waveforms.interface import REFERENCE_FREQUENCY
from tfpercival.waveforms.multipoles import XHM_MODES, XHM_ORDERS
from tfpercival.waveforms.roman.ground import mismatches
from tfpercival.waveforms.roman.mode_training import (
    GRID,
    following_dominant,
    learn_modes,
    unwound,
)
from tfpercival.waveforms.roman.multipole import END, leading_part
from tfpercival.waveforms.roman.precessing import REFERENCE_PHASE, Binaries, PrecessingRoman
from tfpercival.waveforms.roman.regression import fit_regression
from tfpercival.waveforms.roman.scale_free import scale_free_inputs

logger = logging.getLogger(__name__)

# ROMAN serves any mass and band. These only say where a signal's power lies.
_CHIRP_MASSES = (2.2, 200.0)
_BAND = Band(10, 2048, 1 / 32)
_TRAINING_SIZE = 12000
_TEST_SIZE = 2000
# Training binaries have this total mass, in solar masses, and are seen from these angles to J.
_SAMPLE_MASS = 40.0
_SIDEWAYS = (0.8, 2.3)
# Equal masses have no odd modes to learn, and the angles of aligned spins are degenerate.
_LIMITS = {"mass_ratio": (0, 0.994), "a_1": (0.003, 1), "a_2": (0.003, 1)}
_LIMITS |= dict.fromkeys(("tilt_1", "tilt_2"), (0.01, np.pi - 0.01))
_REMNANT_WIDTH = 24


def fit_precessing_roman(psd: Psd, seed: int) -> PrecessingRoman:
    """Learn the approximant's modes from LALSimulation, and measure the mismatch."""
    random = np.random.default_rng([seed, 6])
    sources = _training_sources(random)
    remnant = _remnant_network(sources, random)
    sources = rows_of(sources, ~_binaries(sources, remnant).precession.has_failed.numpy()[:, 0])
    binaries = _binaries(sources, remnant)
    arrays = learn_modes(*_sampled(sources, binaries, psd, random), binaries.inputs.numpy(), random)
    waveform = LALWaveform(XPHM)
    metadata = {
        "prior": _domain().flattened().to_json(),
        "waveform": waveform.label,
        "band": vars(_BAND),
        "seed": seed,
        "precessing": True,
    }
    roman = PrecessingRoman(arrays | remnant, metadata)
    errors = mismatches(roman, waveform, usual_sources(_TEST_SIZE, random), _BAND, psd)
    accuracy = {"median_mismatch": float(np.median(errors)), "worst_mismatch": float(errors.max())}
    roman.metadata["accuracy"] = accuracy
    logger.info("ROMAN of %s: %s", XPHM, accuracy)
    return roman


def usual_sources(count: int, random: np.random.Generator) -> Parameters:
    """Draws from the usual prior, but even in the logarithm of the chirp mass."""
    prior = _domain()
    sources = prior.from_unit(random.random((len(prior.parameters), count)))
    sources["chirp_mass"] = _chirp_masses(count, random)
    sources["theta_jn"] = np.arccos(random.uniform(-1, 1, count))
    sources["phase"] = random.uniform(0, 2 * np.pi, count)
    return with_implied(sources)


def _domain() -> Prior:
    return intrinsic_prior(precessing_prior(chirp_mass=_CHIRP_MASSES))


def _chirp_masses(count: int, random: np.random.Generator) -> FloatArray:
    low, high = np.log(_CHIRP_MASSES)
    return np.exp(random.uniform(low, high, count))


def _training_sources(random: np.random.Generator) -> Parameters:
    domain = _domain()
    drawn = domain.from_unit(covering_unit(len(domain.parameters), _TRAINING_SIZE, random))
    drawn |= {name: np.clip(drawn[name], *limits) for name, limits in _LIMITS.items()}
    ratio = drawn["mass_ratio"]
    drawn["chirp_mass"] = _SAMPLE_MASS * ratio**0.6 / (1 + ratio) ** 1.2
    drawn["theta_jn"] = random.uniform(*_SIDEWAYS, _TRAINING_SIZE)
    return with_implied(drawn)


def _remnant_network(sources: Parameters, random: np.random.Generator) -> dict[str, FloatArray]:
    """That which gives the final spin and mass of the approximant's aligned binaries."""
    eta = np.minimum(sources["symmetric_mass_ratio"], 0.25)
    fits = (lalsimulation.SimIMRPhenomXFinalSpin2017, lalsimulation.SimIMRPhenomXFinalMass2017)
    remnants = np.transpose([list(map(f, eta, sources["chi_1"], sources["chi_2"])) for f in fits])
    inputs = np.stack(scale_free_inputs(sources), -1)
    network = fit_regression(
        inputs, remnants, width=_REMNANT_WIDTH, goal=1e-9, iterations=60, random=random
    )
    return {"remnant_hidden": network.hidden, "remnant_output": network.output}


def _binaries(sources: Parameters, remnant: dict[str, FloatArray]) -> Binaries:
    return Binaries.of({k: tf.constant(sources[k]) for k in PRECESSING_PARAMETERS}, remnant)


def _sampled(
    sources: Parameters, binaries: Binaries, psd: Psd, random: np.random.Generator
) -> tuple[ComplexArray, FloatArray, np.ndarray, FloatArray]:
    """What `learn_modes` takes of their modes."""
    ringdown = binaries.ringdown.numpy()
    scaled = ringdown * np.exp(GRID)
    frequencies = scaled / binaries.seconds.numpy()
    leading = leading_part(sources, XHM_ORDERS, frequencies[:, None])
    at_reference = leading_part(sources, XHM_ORDERS[:1], np.array([[REFERENCE_FREQUENCY]])).phase
    rest = _untwisted(sources, binaries, frequencies) / leading.amplitude
    rest *= phasor(leading.phase - XHM_ORDERS[:, None] / 2 * at_reference)
    is_inside = np.broadcast_to(scaled[:, None] < END, rest.shape)
    phase = unwound(rest, is_inside)
    excess = [
        np.interp(REFERENCE_FREQUENCY, *each) for each in zip(frequencies, phase[:, 0], strict=True)
    ]
    phase[:, 0] -= 2 * np.pi * np.rint((np.c_[excess] - REFERENCE_PHASE) / (2 * np.pi))
    phase = following_dominant(phase, sources, ringdown[:, 0])
    # Each binary's power is that which it would have at some other mass.
    masses = _chirp_masses(len(ringdown), random)
    heard = (frequencies * (sources["chirp_mass"] / masses)[:, None])[:, None]
    weights = (heard > _BAND.low) * heard ** (-4 / 3) / psd(heard)
    return rest, phase, is_inside, weights


def _untwisted(sources: Parameters, binaries: Binaries, frequencies: FloatArray) -> ComplexArray:
    """The modes (n, M, F) in the turning frame that give the approximant's strain at (n, F)."""
    factors, turn = map(np.asarray, binaries.projections(tf.constant(frequencies)))
    modes = np.empty(turn.shape, complex)
    for index, mode in enumerate(XHM_MODES):
        alone = LALWaveform(XPHM, modes=(mode,))
        rows = [alone.polarisations(rows_of(sources, [i]), f) for i, f in enumerate(frequencies)]
        circular = np.array([[1, -1j], [1, 1j]]) @ np.concatenate(rows)
        own = factors[:, index]
        modes[:, index] = np.sum(circular * own.conj(), 1) / np.sum(abs(own) ** 2, 1)
    return np.asarray(modes * phasor(turn))
