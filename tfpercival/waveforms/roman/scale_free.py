"""A ROMAN for black-hole binaries at any mass and under any noise curve.

A reduced basis belongs to one noise curve, and a real detector's changes by the hour. But a vacuum
waveform depends on the total mass M only through M f. So this network learns the log amplitude and
the phase as functions of M f, from the mass asymmetry and the spins alone:

    h(f) = (M / SAMPLE_MASS)^2 exp(w @ log_amplitude(M f) - i w @ phase(M f))

The weights w (G,) are the network's output, and both sets of G curves are tables in log(M f).
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, Tensor, phasor
from tfpercival.data.stored.savedmodel import traced
from tfpercival.priors.binary import complete
from tfpercival.waveforms.interface import FACE_ON, REFERENCE_FREQUENCY, AlignedWaveform
from tfpercival.waveforms.roman.network import StoredNetwork
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

# LALSimulation's phase at the reference frequency, for any binary at zero orbital phase.
_REFERENCE_PHASE = 0.75 * np.pi
# The tables hold the amplitude of a binary of this many solar masses, at 1 Mpc.
SAMPLE_MASS = 100.0


def scale_free_inputs(parameters: Mapping[str, Tensor]) -> list[Tensor]:
    """Inputs of order one. The root resolves the ringdown's steep change near extreme spins."""
    delta = parameters["asymmetry"]
    chi_1 = parameters["chi_1"]
    ringdown = 1.5 * (1.02 - chi_1) ** 0.5 - 1.2
    return [2.6 * delta - 1, chi_1, parameters["chi_2"], ringdown, 0.9 / (1 - delta**2) - 1.5]


class ScaleFreeRoman(StoredNetwork, AlignedWaveform):
    """A network from a binary's parameters to the weights of its amplitude and phase curves.

    Call it on rows of (chirp_mass, symmetric_mass_ratio, chi_1, chi_2).
    """

    @functools.cached_property
    def _traced(self) -> Callable[[FloatArray], list[Tensor]]:
        """From rows of `parameters` to the weights, the mass M and the series' weights."""

        def parts(theta: Tensor) -> list[Tensor]:
            values = complete(self._named(theta))
            return [
                self.curve_weights(values),
                self.table_mass(values),
                self.series_weights(values),
            ]

        return cast(Any, traced(parts, theta=([None, len(self.parameters)], tf.float64)))

    def curve_weights(self, parameters: Mapping[str, Tensor]) -> Tensor:
        """Float64 weights w (n, G). The first, 1, multiplies the mean of each curve."""
        inputs = tf.stack(self.network_inputs(parameters), -1)
        one = tf.ones_like(inputs[:, :1])
        x = tf.concat([inputs, one], -1)
        # This is tanh, whose float64 form has a custom gradient that a SavedModel warns of.
        hidden = 2 * tf.sigmoid(2 * x @ self.state["hidden"].value) - 1
        return tf.concat([one, tf.concat([hidden, x], -1) @ self.state["output"].value], -1)

    # A ROMAN of long inspirals replaces the next four methods.

    def network_inputs(self, values: Mapping[str, Tensor]) -> list[Tensor]:
        return scale_free_inputs(values)

    def table_mass(self, values: Mapping[str, Tensor]) -> Tensor:
        """The mass M (n,) in the formula above."""
        return values["total_mass"]

    def series_weights(self, values: Mapping[str, Tensor]) -> Tensor:
        """The factors (n, A) on the `series_curves`."""
        return values["total_mass"][..., None][..., :0]

    def series_curves(self, frequencies: FloatArray) -> FloatArray:
        """Terms (A, F) of the phase that are known in closed form, and that the tables lack."""
        return np.empty((0, len(frequencies)))

    def call(self, theta: Tensor) -> Tensor:
        return self.curve_weights(complete(self._named(theta)))

    def amplitude_and_phase(
        self, parameters: Parameters, frequencies: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The amplitude at 1 Mpc and the phase (n, F) of the face-on plus polarisation.

        Strain is amplitude * exp(-i phase), with LALSimulation's origins of time and phase.
        """
        values = complete(parameters)
        theta = np.stack([values[name] for name in self.parameters], -1)
        weights, mass, series_weights = map(np.asarray, self._traced(theta))
        first, step = self.array("grid")
        nodes = self.state["phase"].shape[1]
        mass = mass[:, None]
        frequencies = np.r_[frequencies, REFERENCE_FREQUENCY]
        log_frequencies = np.log(frequencies)
        place = (np.log(mass * SOLAR_MASS_SECONDS) - first) / step + log_frequencies / step
        cell = np.clip(place.astype(np.intp), 0, nodes - 2)
        fraction = np.minimum(place - cell, 1)
        cell += nodes * np.arange(len(mass))[:, None]

        def interpolated(name: str) -> FloatArray:
            curve = (weights @ self.array(name)).ravel()
            below = curve[cell]
            return np.asarray(below + fraction * (curve[cell + 1] - below))

        amplitude = (mass / SAMPLE_MASS) ** 2 * np.exp(interpolated("log_amplitude"))
        amplitude = np.where(place < nodes - 1, amplitude, 0)
        phase = interpolated("phase") + series_weights @ self.series_curves(frequencies)
        # The last column is at the reference frequency.
        return amplitude[:, :-1], phase[:, :-1] - phase[:, -1:] + _REFERENCE_PHASE

    def modes(self, sources: Parameters, frequencies: FloatArray) -> ComplexArray:
        amplitude, phase = self.amplitude_and_phase(sources, frequencies)
        return np.asarray(amplitude / FACE_ON * phasor(-phase))[:, None]
