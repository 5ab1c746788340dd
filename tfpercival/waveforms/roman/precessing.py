"""A ROMAN of IMRPhenomXPHM at any mass, wholly in TensorFlow's graph.

It learns what is smooth, and computes what is not. In the frame that turns with the orbit, the
modes are those of a `MultipoleRoman` that also reads the remnant's spin. `Precession` says where
the line of sight lies in that frame, for the order m at the moment when the dominant mode has the
frequency 2 f / m.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
import tensorflow as tf

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, Tensor
from tfpercival.core.spherical_harmonics import Mode, of_halves
from tfpercival.data.stored.savedmodel import traced
from tfpercival.priors.binary import complete
from tfpercival.priors.spins import BODIES, PRECESSING_PARAMETERS
from tfpercival.waveforms.interface import REFERENCE_FREQUENCY
from tfpercival.waveforms.multipoles import LATER_ALIGNMENT, XHM_MODES, XHM_ORDERS
from tfpercival.waveforms.precession import Precession, Spinor, phasor
from tfpercival.waveforms.roman.multipole import END, leading_part
from tfpercival.waveforms.roman.network import StoredNetwork
from tfpercival.waveforms.roman.scale_free import scale_free_inputs
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

# The dominant mode's phase at the reference frequency, for any binary at zero orbital phase.
REFERENCE_PHASE = -np.pi / 4
_EACH_ORDER = (1, 2, 3, 4)
# One call takes about this many pairs of a source and a frequency, whose arrays stay in the cache.
_POINTS = 16384
_ROUNDING = 1e-6
# The weights of four neighbouring B-splines, as cubics in the place within a cell.
_B_SPLINES = np.array([[-1, 3, -3, 1], [3, -6, 0, 4], [-3, 3, 3, 1], [1, 0, 0, 0]]) / 6


class Binaries(NamedTuple):
    """n of them, with all that ROMAN derives from their parameters.

    Attributes:
        values: Every mass, and the spins along the orbit's axis, each of shape (n,).
        seconds: The total mass as a time, shape (n, 1).
        ringdown: Roughly the dominant ringdown's M f, shape (n, 1).
        inputs: What the modes' networks read, shape (n, D).
    """

    values: Mapping[str, Tensor]
    seconds: Tensor
    precession: Precession
    ringdown: Tensor
    inputs: Tensor

    @classmethod
    def of(cls, sources: Mapping[str, Tensor], arrays: Mapping[str, Tensor]) -> "Binaries":
        """A small network among the `arrays` gives an aligned binary's remnant."""
        spins = {f"chi_{k}": sources[f"a_{k}"] * tf.cos(sources[f"tilt_{k}"]) for k in BODIES}
        values = complete({**sources, **spins})
        seconds = values["total_mass"][:, None] * SOLAR_MASS_SECONDS
        columns = {name: column[:, None] for name, column in sources.items()}
        precession = Precession(columns, (np.pi * REFERENCE_FREQUENCY * seconds) ** (1 / 3))
        aligned = tf.stack(scale_free_inputs(values), -1)
        remnant = _network(aligned, arrays["remnant_hidden"], arrays["remnant_output"])
        spin = tf.minimum(precession.final_spin(remnant[:, :1]), 1)
        # The fit of gr-qc/0512160, kept from the infinite slope that it has at an extreme spin.
        ringdown = (1.5251 - 1.1568 * (1.003 - spin) ** 0.1292) / (2 * np.pi * remnant[:, 1:])
        is_later = tf.cast(values["symmetric_mass_ratio"][:, None] <= LATER_ALIGNMENT, tf.float64)
        inputs = tf.concat([aligned, spin, 1.5 * tf.sqrt(1.02 - spin) - 1.2, is_later], -1)
        return cls(values, seconds, precession, ringdown, inputs)

    def projections(self, frequencies: Tensor) -> tuple[Tensor, Tensor]:
        """The factors (n, M, 2, F) and the turn (n, M, F) that make strain of each mode.

        A mode h adds factors h exp(-i turn) to plus - i cross, and to plus + i cross.

        Args:
            frequencies: Shape (F,) or (n, F).
        """
        dominant = (np.pi * self.seconds) ** (1 / 3) * frequencies ** (1 / 3)
        dominant = tf.minimum(dominant, (np.pi * END) ** (1 / 3))
        speeds = tf.concat([dominant * (2 / order) ** (1 / 3) for order in _EACH_ORDER], -1)
        spinor, azimuth = self.precession.view(self.precession(speeds))
        first, second, turns = (tf.split(each, len(_EACH_ORDER), -1) for each in (*spinor, azimuth))
        factors = [_factors(m, Spinor(first[m.order - 1], second[m.order - 1])) for m in XHM_MODES]
        return tf.stack(factors, 1), tf.stack([m * turns[m - 1] for m in XHM_ORDERS], 1)


def _factors(mode: Mode, view: Spinor) -> Tensor:
    """Y_(l,-m), and the conjugate of (-1)^l Y_lm: shape (n, 2, F)."""
    cosines = (tf.math.conj(view.first), view.first)
    sines = (view.second, tf.math.conj(view.second))
    own = of_halves(Mode(mode.degree, -mode.order), cosines, sines)
    mirrored = (-1) ** mode.degree * of_halves(mode, cosines[::-1], sines[::-1])
    return tf.stack([own, mirrored], 1)


class PrecessingRoman(StoredNetwork):
    """A network from rows (n, 9) of `PRECESSING_PARAMETERS` to the weights (n, M, G) of its curves.

    `strain` gives the waveform itself, and is differentiable. It is NaN for a mass ratio or a spin
    beyond those that were learned.
    """

    parameters = PRECESSING_PARAMETERS
    orders = _EACH_ORDER
    is_dominant = False

    def call(self, theta: Tensor) -> Tensor:
        return tf.transpose(self._weights(Binaries.of(self._named(theta), self.state)), [1, 0, 2])

    def strain(self, theta: Tensor, frequencies: Tensor) -> Tensor:
        """The `harmonics` (n, 4, 2, F) of float64 rows (n, 9), at frequencies (F,)."""
        binaries = Binaries.of(self._named(theta), self.state)
        every = tf.concat([frequencies, [REFERENCE_FREQUENCY]], 0)
        scaled = binaries.seconds * every
        leading = leading_part(binaries.values, XHM_ORDERS, every[None], tf.math.log)
        places = tf.math.log(binaries.seconds / binaries.ringdown) + tf.math.log(every)
        phase, real, imaginary = self._curves(self._weights(binaries), places)
        phase += leading.phase
        phase -= XHM_ORDERS[:, None] / 2 * (phase[:, :1, -1:] - REFERENCE_PHASE)
        size = leading.amplitude * tf.cast(scaled < END, tf.float64)[:, None]
        size += tf.where(self._covers(binaries), tf.zeros([], tf.float64), np.nan)[:, None, None]
        factors, turn = binaries.projections(frequencies)
        amplitude = tf.complex(size * real, size * imaginary)
        modes = amplitude[..., :-1] * phasor(-phase[..., :-1] - turn)
        each = tf.unstack(factors * modes[:, :, None], axis=1)
        by_order = [sum(each[i] for i in np.flatnonzero(m == XHM_ORDERS)) for m in self.orders]
        left, right = tf.unstack(tf.stack(by_order, 1), axis=2)
        return tf.stack([left + right, 1j * (left - right)], 2) / 2

    def harmonics(self, sources: Parameters, frequencies: FloatArray) -> ComplexArray:
        theta = np.stack([sources[name] for name in self.parameters], -1)
        rows = max(_POINTS // len(frequencies), 1)
        blocks = np.split(theta, np.arange(rows, len(theta), rows))
        return np.concatenate([self._traced(block, frequencies) for block in blocks])

    @functools.cached_property
    def _traced(self) -> Any:
        theta = ([None, len(self.parameters)], tf.float64)
        return traced(self.strain, theta=theta, frequencies=([None], tf.float64))

    def _covers(self, binaries: Binaries) -> Tensor:
        values = binaries.values
        is_covered = values["mass_ratio"] >= self.prior.bounds("mass_ratio")[0] - _ROUNDING
        for name in ("a_1", "a_2"):
            is_covered &= values[name] <= self.prior.bounds(name)[1] + _ROUNDING
        return is_covered

    def _weights(self, binaries: Binaries) -> Tensor:
        """Shape (M, n, G)."""
        return _network(binaries.inputs[None], self.state["hidden"], self.state["output"])

    def _curves(self, weights: Tensor, places: Tensor) -> list[Tensor]:
        """p, Re a and Im a, each (n, M, F), at these values (n, F) of u."""
        first, step = tf.unstack(self.state["grid"])
        places = tf.clip_by_value((places - first) / step, 1, self._splines[0][2].shape[-1] - 3)
        cell = tf.floor(places)
        shares = [tf.math.polyval(list(row), places - cell) for row in _B_SPLINES]
        index = tf.cast(cell, tf.int32)
        weights = tf.concat([tf.ones_like(weights[..., :1]), weights], -1)
        curves = [[0 * places] * len(XHM_ORDERS) for _ in range(3)]
        for (mode, part), used, splines in self._splines:
            sums = tf.gather(weights[mode], used, axis=-1) @ splines
            around = (tf.gather(sums, index + k, batch_dims=1) for k in range(-1, 3))
            curves[part][mode] = sum(map(tf.multiply, shares, around))
        return [tf.stack(each, 1) for each in curves]

    @functools.cached_property
    def _splines(self) -> list[tuple[tuple[int, ...], np.ndarray, FloatArray]]:
        """For each curve that is not zero: its mode and part, its components, and their splines."""
        with tf.init_scope():
            curves = self.array("curves").transpose(0, 2, 1, 3)
        splines = scipy.ndimage.spline_filter1d(curves, axis=-1, mode="nearest")
        used = {key: np.flatnonzero(curves[key].any(-1)) for key in np.ndindex(curves.shape[:2])}
        return [(key, rows, splines[key][rows]) for key, rows in used.items() if len(rows)]


def _network(inputs: Tensor, hidden: Tensor, output: Tensor) -> Tensor:
    """A `Regression`, or a stack of them."""
    x = tf.concat([inputs, tf.ones_like(inputs[..., :1])], -1)
    width = hidden.shape[-1]
    return tf.tanh(x @ hidden) @ output[..., :width, :] + x @ output[..., width:, :]
