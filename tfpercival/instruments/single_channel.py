"""The paper's detector: one channel that records the waveform as it is."""

import numpy as np

from tfpercival.core.arrays import ComplexArray
from tfpercival.core.protocols import Modes, Parameters


class SingleChannel:
    """The `Response` h(f) = sum over modes of h_lm(f) exp(i m phase - 2 pi i f geocent_time).

    Sources that have neither parameter coalesce at time zero, with phase zero.
    """

    def project(self, modes: Modes, parameters: Parameters) -> ComplexArray:
        strain = modes.strain
        if "phase" in parameters:
            orders = np.array([mode.order for mode in modes.indices])[:, None]
            phase = parameters["phase"][:, None, None]
            time = parameters["geocent_time"][:, None, None]
            strain = strain * np.exp(1j * (orders * phase - 2 * np.pi * modes.frequencies * time))
        return np.asarray(strain.sum(1, keepdims=True))
