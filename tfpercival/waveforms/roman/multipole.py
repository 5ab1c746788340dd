"""A ROMAN of each mode of a black-hole binary, at any mass.

With M the total mass in seconds, and Psi the post-Newtonian series of the dominant mode's phase,

    h_lm(f) = M^2 sqrt(eta) (M f)^(-7/6) a_lm(u) exp(-i [(m / 2) Psi(2 M f / m) + p_lm(u)]).

The complex amplitude a and the rest of the phase p are sums of tabulated curves, whose weights a
network gives. They are read at u = log(f / ringdown frequency), so that all binaries end alike.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
import tensorflow as tf

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, Tensor, phasor
from tfpercival.core.spherical_harmonics import Mode
from tfpercival.priors.binary import complete
from tfpercival.waveforms.interface import AlignedWaveform
from tfpercival.waveforms.roman.network import StoredNetwork
from tfpercival.waveforms.roman.regression import Regression
from tfpercival.waveforms.roman.scale_free import scale_free_inputs
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS, series_coefficients

# Every mode ends at this M f.
END = 0.3
# With this unit, in 1 / s, the amplitude a of the dominant mode at 1 Mpc is of order one.
_UNIT = 1e-14


class Polar(NamedTuple):
    """Modes (..., M, F) as amplitude * exp(-i phase), with a slow amplitude and a smooth phase."""

    amplitude: ComplexArray
    phase: FloatArray


def ringdown(values: Mapping[str, Tensor]) -> Tensor:
    """Roughly the dominant ringdown's M f, by the fits of arXiv:0710.3345 and gr-qc/0512160."""
    eta = values["symmetric_mass_ratio"]
    squared_ratio = values["mass_ratio"] ** 2
    spin = (values["chi_1"] + squared_ratio * values["chi_2"]) / (1 + squared_ratio)
    of_spins = spin * (1 - eta * (2.686 + 0.129 * spin + 0.384 * eta))
    of_orbit = eta * (12**0.5 - eta * (3.454 - 2.353 * eta))
    # The first fit can pass 1, so the root starts further out. The factor makes up for that, and
    # for the mass that is radiated.
    return 1.09 * (1.5251 - 1.1568 * (1.06 - of_spins - of_orbit) ** 0.1292) / (2 * np.pi)


def leading_part(
    values: Mapping[str, Tensor], orders: np.ndarray, frequencies: Tensor, log: Any = np.log
) -> Polar:
    """The factor on a, and the term in Psi, for sources (...) at frequencies (..., M, F).

    Powers of the mass and of the frequency are taken apart, since each has few values.
    """
    mass = (values["total_mass"] * SOLAR_MASS_SECONDS)[..., None, None]
    half_orders = orders[:, None] / 2
    slowness = mass ** (-1 / 3) * (frequencies / half_orders) ** (-1 / 3)
    in_seconds = {**values, "total_mass": 1 / SOLAR_MASS_SECONDS}
    c5, c3, c2, c1, c0 = (each[..., None, None] for each in series_coefficients(in_seconds))
    series = slowness * (c1 + slowness * (c2 + slowness * (c3 + slowness**2 * c5)))
    series += c0 * (log(mass) + log(frequencies / half_orders))
    size = _UNIT * mass ** (5 / 6) * values["symmetric_mass_ratio"][..., None, None] ** 0.5
    return Polar(size * frequencies ** (-7 / 6), half_orders * series)


class MultipoleRoman(StoredNetwork, AlignedWaveform):
    """One network for each mode, from a binary's parameters to the weights of that mode's curves.

    Call it on rows of (chirp_mass, symmetric_mass_ratio, chi_1, chi_2) for weights (n, M, G).
    """

    def __init__(self, arrays: Mapping[str, np.ndarray], metadata: Mapping[str, Any]) -> None:
        super().__init__(arrays, metadata)
        self.indices = tuple(Mode(*pair) for pair in metadata["multipoles"])

    def call(self, theta: Tensor) -> Tensor:
        inputs = scale_free_inputs(complete(self._named(theta)))
        x = tf.stack([*inputs, tf.ones_like(inputs[0])], -1)
        layers = zip(
            tf.unstack(self.state["hidden"]), tf.unstack(self.state["output"]), strict=True
        )
        return tf.stack(
            [tf.concat([tf.tanh(x @ first), x], -1) @ last for first, last in layers], 1
        )

    def polar(self, parameters: Parameters, frequencies: FloatArray) -> Polar:
        """The first M modes of sources (...), at frequencies (..., M, F) that broadcast."""
        values = complete(parameters)
        count = frequencies.shape[-2]
        orders = np.array([mode.order for mode in self.indices[:count]])
        scaled = (values["total_mass"] * SOLAR_MASS_SECONDS)[..., None, None] * frequencies
        places = self._tables.places(scaled / ringdown(values)[..., None, None])
        inputs = np.stack(scale_free_inputs(values), -1)
        phase, real, imaginary = self._tables.curves(inputs, places)
        leading = leading_part(values, orders, frequencies)
        amplitude = (scaled < END) * leading.amplitude * (real + 1j * imaginary)
        return Polar(amplitude, leading.phase + phase)

    def modes(self, sources: Parameters, frequencies: FloatArray) -> ComplexArray:
        """At frequencies (F,) for all modes, or at (..., M, F) for the first M."""
        if frequencies.ndim == 1:
            frequencies = np.broadcast_to(frequencies, (len(self.indices), len(frequencies)))
        amplitude, phase = self.polar(sources, frequencies)
        return amplitude * phasor(-phase)

    @functools.cached_property
    def _tables(self) -> "_Tables":
        networks = list(map(Regression, self.array("hidden"), self.array("output")))
        return _Tables(networks, self.array("curves"), *self.array("grid"))


class _Tables:
    """The stored arrays in NumPy. Cubic splines keep the derivatives by the mass smooth.

    Args:
        curves: For each mode the mean and G components of p, Re a and Im a: (M, 1 + G, 3, nodes).
        first, step: Of the nodes in u.
    """

    def __init__(
        self, networks: Sequence[Regression], curves: FloatArray, first: float, step: float
    ) -> None:
        self._networks = networks
        self._splines = scipy.ndimage.spline_filter1d(curves, axis=-1, mode="nearest")
        self._first = first
        self._step = step

    def places(self, ratios: FloatArray) -> FloatArray:
        """Where frequencies, as multiples of the ringdown's, lie among the nodes."""
        places = (np.log(ratios) - self._first) / self._step
        return np.asarray(np.clip(places, 1, self._splines.shape[-1] - 3))

    def curves(self, inputs: FloatArray, places: FloatArray) -> FloatArray:
        """The three curves (3, ..., M, F) of sources with the network's inputs (..., D)."""
        rows = inputs.reshape(-1, inputs.shape[-1])
        flat = places.reshape(len(rows), *places.shape[-2:])
        found = np.empty((3, *flat.shape))
        nodes = self._splines.shape[-1]
        for mode in range(flat.shape[1]):
            weights = np.c_[np.ones(len(rows)), self._networks[mode](rows)]
            own = (flat[:, mode] + nodes * np.arange(len(rows))[:, None])[None]
            for part, splines in enumerate(self._splines[mode].transpose(1, 0, 2)):
                found[part, :, mode] = _read(weights, splines, own)
        return found.reshape(3, *places.shape)


def _read(weights: FloatArray, splines: FloatArray, places: FloatArray) -> FloatArray | float:
    """Sums (n, F) of splines (G, nodes), at places (1, n, F) along all n sums end to end."""
    is_used = splines.any(-1)
    if not is_used.any():
        return 0.0
    sums = weights[:, is_used] @ splines[is_used]
    return np.asarray(scipy.ndimage.map_coordinates(sums.ravel(), places, prefilter=False))
