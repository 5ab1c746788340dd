"""A ROMAN for black-hole binaries at any mass and under any noise curve.

A reduced basis belongs to one noise curve, and a real detector's changes by the hour. But a vacuum
waveform depends on the total mass M only through M f. So this network learns the log amplitude and
the phase as functions of M f, from the mass asymmetry and the spins alone:

    h(f) = (M / SAMPLE_MASS)^2 exp(w @ log_amplitude(M f) - i w @ phase(M f))

The weights w (G,) are the network's output, and both sets of G curves are tables in log(M f).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import ComplexArray, FloatArray, Tensor
from tfpercival.core.protocols import Modes, Parameters
from tfpercival.priors.binary import WAVEFORM_PARAMETERS, complete
from tfpercival.waveforms.polarised import REFERENCE_FREQUENCY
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


class ScaleFreeRoman(StoredNetwork):
    """A network from a binary's parameters to the weights of its amplitude and phase curves.

    Call it on rows of (chirp_mass, symmetric_mass_ratio, chi_1, chi_2), or use `strain`.
    """

    parameters: tuple[str, ...] = WAVEFORM_PARAMETERS

    def __init__(self, arrays: Mapping[str, np.ndarray], metadata: Mapping[str, Any]) -> None:
        super().__init__(arrays, metadata)
        spec = tf.TensorSpec([None, len(arrays["hidden"]) - 1], tf.float64)
        self._traced = tf.function(self._forward, input_signature=[spec], autograph=False)

    def _forward(self, inputs: Tensor) -> Tensor:
        one = tf.ones_like(inputs[:, :1])
        x = tf.concat([inputs, one], -1)
        # This is tanh, whose float64 form has a custom gradient that a SavedModel warns of.
        hidden = 2 * tf.sigmoid(2 * x @ self.state["hidden"].value) - 1
        return tf.concat([one, tf.concat([hidden, x], -1) @ self.state["output"].value], -1)

    def curve_weights(self, parameters: Mapping[str, Tensor]) -> Tensor:
        """Float64 weights w (n, G). The first, 1, multiplies the mean of each curve."""
        return self._forward(tf.stack(self.network_inputs(parameters), -1))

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
        weights = self._traced(np.stack(self.network_inputs(values), -1)).numpy()
        first, step = self.array("grid")
        nodes = self.state["phase"].shape[1]
        mass = self.table_mass(values)[:, None]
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
        phase = interpolated("phase")
        if len(series := self.series_curves(frequencies)):
            phase += np.asarray(self.series_weights(values)) @ series
        # The last column is at the reference frequency.
        return amplitude[:, :-1], phase[:, :-1] - phase[:, -1:] + _REFERENCE_PHASE

    def modes(self, parameters: Parameters, frequencies: FloatArray) -> Modes:
        amplitude, phase = self.amplitude_and_phase(parameters, frequencies)
        return Modes.dominant(frequencies, amplitude * np.exp(-1j * phase))

    def curves(self, theta: FloatArray, frequencies: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`amplitude_and_phase` for rows (n, P) of `parameters`."""
        return self.amplitude_and_phase(self._columns(theta), frequencies)

    def strain(self, theta: FloatArray, frequencies: FloatArray) -> ComplexArray:
        """The face-on plus polarisation (n, F) at 1 Mpc in 1/Hz, for rows (n, P)."""
        return self.modes(self._columns(theta), np.asarray(frequencies, float)).strain[:, 0]

    def _columns(self, theta: FloatArray) -> dict[str, FloatArray]:
        return {name: column.numpy() for name, column in self._named(np.asarray(theta)).items()}
