"""The exact likelihood in the reduced basis, on the unit cube.

For a unit-norm template with overlap o, the log likelihood of signal against noise is
snr * o - snr^2 / 2. The SNR is integrated out unless it is a coordinate.
"""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import ComplexArray, FloatArray, Tensor, to_complex
from tfpercival.core.errors import InputError
from tfpercival.core.protocols import Distribution, Parameters, Proposal, Waveform, rows_of
from tfpercival.core.sampling import Draws, Schedule, Strategy
from tfpercival.inference.brute_force import Grid
from tfpercival.inference.fisher import neighbours
from tfpercival.inference.importance import NetworkProposal
from tfpercival.io.savedmodel import traced
from tfpercival.networks.front_ends.gauss_newton import Linearisation, climb, step
from tfpercival.priors.binary import SPINS, complete, waveform_rows, without
from tfpercival.priors.cube import MARGIN, UnitCube
from tfpercival.priors.prior import Prior
from tfpercival.problems.channel.conditioning import Signals
from tfpercival.problems.channel.projection import MOST_DISTORTION, psd_at
from tfpercival.problems.channel.roman import unit_templates
from tfpercival.problems.channel.snr import SnrIntegral
from tfpercival.waveforms.roman.reduced import Roman

_CHUNK = 4096
# Beyond 100 draws for each effective sample, tempering is the faster way.
_SCHEDULE = Schedule(
    first=2000, margin=1.03, fewest=200, growth=10, most_per_sample=100, least_samples=500
)
# This keeps each step within a few hundredths along directions that the data leave free.
_DAMPINGS = (1e3,) * 6
_DERIVED = (
    "chirp_mass", "symmetric_mass_ratio", "mass_ratio", "mass_1", "mass_2", "total_mass", *SPINS,
    "chi_eff", "snr",
)  # fmt: skip
# Waveforms times frequencies that are held at once.
_MOST_VALUES = 2**19


class _Terms(NamedTuple):
    log_likelihood: Tensor
    log_prior: Tensor
    overlap: Tensor


class TemplateFamily:
    """ROMAN's templates over one prior: the part of a likelihood that all data share.

    Args:
        prior: With an SNR, and within ROMAN's domain.
        parameters: The names that the cube's leading coordinates fix.
    """

    def __init__(self, roman: Roman, prior: Prior, parameters: Sequence[str]) -> None:
        self.roman = roman
        self.prior = prior
        is_integrated = "snr" in prior.parameters and "snr" not in parameters
        self.snr_integral = SnrIntegral(prior.marginals["snr"]) if is_integrated else None
        on_cube = without(prior, "snr") if is_integrated else prior
        self.cube = UnitCube(on_cube, parameters, binary=True, smooth=True)
        points = ([None, self.cube.size], tf.float64)
        data = ([roman.size], tf.float64)
        self.traced_terms = traced(self.terms, x=points, data=data)
        self.traced_climb = traced(self._climb, x=points, data=data)

    @functools.cached_property
    def grid(self) -> Grid:
        return Grid(lambda x: np.asarray(self._templates(x)[0], float), self.cube.size)

    def _templates(self, x: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """Coefficients (n, d) at `x` (n, N), and the parameters there."""
        values = self.cube.decode(tf.clip_by_value(x, MARGIN, 1 - MARGIN))
        values = complete(self.cube.prior.with_fixed(values))
        templates = self.roman.call(waveform_rows(values, tf.stack))
        # ROMAN gives NaN only where the prior is zero.
        return tf.where(tf.math.is_nan(templates), 0.0, templates), values

    def log_likelihood(self, overlap: Tensor, values: Mapping[str, Tensor]) -> Tensor:
        if self.snr_integral is not None:
            return self.snr_integral(overlap)
        return values["snr"] * overlap - values["snr"] ** 2 / 2

    def terms(self, x: Tensor, data: Tensor) -> _Terms:
        """The log likelihood, the log prior (-inf outside the cube) and the overlap at `x`."""
        templates, values = self._templates(x)
        overlap = tf.linalg.matvec(tf.cast(templates, tf.float64), data)
        inside = tf.reduce_all((x >= 0) & (x <= 1), -1)
        log_prior = tf.where(inside, self.cube.log_prior(values), -np.inf)
        return _Terms(self.log_likelihood(overlap, values), log_prior, overlap)

    def _climb(self, x: Tensor, data: Tensor) -> tuple[Tensor, Tensor]:
        """The peaks above points (n, N), and the log of each one's Laplace volume."""
        linearise = functools.partial(self._linearise, data=tf.cast(data, tf.float32))
        x = climb(linearise, tf.cast(tf.transpose(x), tf.float32), _DAMPINGS)
        log_volume = step(x, linearise(x)).log_volume + self.cube.size * np.log(2 * np.pi) / 2
        return tf.clip_by_value(tf.cast(tf.transpose(x), tf.float64), 1e-6, 1 - 1e-6), log_volume

    def _linearise(self, x: Tensor, data: Tensor) -> Linearisation:
        """The fit of the template to data / snr, by finite differences."""
        points, steps = neighbours(tf.cast(tf.transpose(x), tf.float64))
        templates, _ = self._templates(points)
        templates = tf.reshape(templates, [-1, self.cube.size + 1, self.roman.size])
        here = templates[:, 0]
        slopes = (templates[:, 1:] - here[:, None]) / tf.cast(steps, tf.float32)
        snr = tf.clip_by_value(tf.linalg.matvec(here, data), 1, max(*self.prior.bounds("snr"), 1))
        return Linearisation(tf.transpose(here), tf.transpose(slopes), data[:, None] / snr, snr)


class SignalLikelihood:
    """The `TemplateLikelihood` of one signal.

    Args:
        follows_network: Whether the network's posterior covers the family's cube.
        waveform: The one to which the last draws are reweighted, if any.
    """

    def __init__(
        self,
        family: TemplateFamily,
        signal: Signals,
        follows_network: bool = True,
        waveform: Waveform | None = None,
    ) -> None:
        self._family = family
        self._signal = signal
        self._follows_network = follows_network
        self._label = (waveform or family.roman).label
        self.cube = family.cube
        self.size = family.cube.size
        self.coefficients = signal.coefficients.ravel()
        self.snr_range = family.prior.bounds("snr")
        self.warnings = signal.warnings
        self.strategy = Strategy(
            schedule=_SCHEDULE,
            climb=self._climb,
            final=None if waveform is None else WaveformLikelihood(family, signal, waveform).again,
            waveform_error=self._roman_error,
        )

    @property
    def grid(self) -> Grid:
        return self._family.grid

    def provenance(self) -> dict[str, Any]:
        data = self._signal.origin | {
            "sha256": hashlib.sha256(self.coefficients.tobytes()).hexdigest(),
            "coefficients": self.coefficients.tolist(),
        }
        return {"data": data, "prior": self._family.prior.to_json(), "waveform": self._label}

    def proposal(self, posterior: Distribution) -> Proposal | None:
        return NetworkProposal(posterior, self.cube) if self._follows_network else None

    def evaluate(self, x: FloatArray, random: np.random.Generator | None = None) -> Draws:
        starts = range(0, len(x), _CHUNK)
        parts = [self._family.traced_terms(x[i : i + _CHUNK], self.coefficients) for i in starts]
        terms = _Terms(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        return Draws(x, terms.log_likelihood, terms.log_prior, {"overlap": terms.overlap})

    def log_posterior(self, x: Tensor) -> Tensor:
        terms = self._family.terms(x, tf.constant(self.coefficients))
        return terms.log_likelihood + terms.log_prior

    def samples(self, draws: Draws, random: np.random.Generator) -> dict[str, FloatArray]:
        values = self.cube.values(draws.x)
        if self._family.snr_integral is not None:
            values["snr"] = self._family.snr_integral.draw(draws.latent["overlap"], random)
        names = (*self.cube.parameters, *self._family.prior.parameters, *_DERIVED)
        theta = np.stack([values[name] for name in self._family.prior.parameters], -1)
        return {name: values[name] for name in names} | {
            "log_likelihood": values["snr"] * draws.latent["overlap"] - values["snr"] ** 2 / 2,
            "log_prior": self._family.prior.log_prob(theta),
        }

    def _climb(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        peaks, log_volume = self._family.traced_climb(x, self.coefficients)
        return peaks.numpy(), log_volume.numpy()

    def _roman_error(self, draws: Draws) -> float:
        """A mismatch m moves a template's overlap with noise by sqrt(2 m), however many draws."""
        mismatch = self._family.roman.metadata["accuracy"]["median_mismatch"]
        snr = min(abs(draws.latent["overlap"].mean()), max(self.snr_range))
        return float(np.sqrt(2 * mismatch) * snr)


class WaveformLikelihood(SignalLikelihood):
    """The same likelihood with another waveform in ROMAN's place, on the whole frequency grid."""

    def __init__(self, family: TemplateFamily, signal: Signals, waveform: Waveform) -> None:
        super().__init__(family, signal)
        self._waveform = waveform

    def evaluate(self, x: FloatArray, random: np.random.Generator | None = None) -> Draws:
        values = self.cube.values(x)
        overlap = self._overlaps(values)
        log_likelihood = np.asarray(self._family.log_likelihood(overlap, values))
        return Draws(x, log_likelihood, self.cube.log_prior(values).numpy(), {"overlap": overlap})

    def again(self, draws: Draws) -> Draws:
        return self.evaluate(draws.x)

    def _overlaps(self, values: Parameters) -> FloatArray:
        roman = self._family.roman
        white = self._signal.white
        strain: ComplexArray
        if white is None:
            self._require_in_basis(rows_of(values, slice(64)))
            strain = to_complex(self.coefficients) @ roman.basis
            frequencies = roman.frequencies
            noise = roman.psd
        else:
            strain = white.strain.ravel()
            frequencies = white.frequencies
            noise = psd_at(roman, frequencies) / white.widths
        rows = max(_MOST_VALUES // len(frequencies), 1)
        overlaps = []
        for start in range(0, len(values["chirp_mass"]), rows):
            part = rows_of(values, slice(start, start + rows))
            templates = unit_templates(self._waveform, part, frequencies, noise)
            overlaps.append(templates @ strain.conj())
        return np.concatenate(overlaps).real

    def _require_in_basis(self, values: Parameters) -> None:
        roman = self._family.roman
        templates = unit_templates(self._waveform, values, roman.frequencies, roman.psd)
        kept = np.linalg.norm(templates @ roman.basis.conj().T, axis=-1)
        if 1 - kept.min() ** 2 > MOST_DISTORTION:
            raise InputError(
                "This waveform does not lie in the model's basis. Give the strain, and not its "
                "coefficients."
            )
