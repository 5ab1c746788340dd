"""The prior on an event's sky position, orientation, phase and time, which no user changes."""

from typing import Any

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.instruments.responses import Geometry
from tfpercival.problems.ground.search import TIME_WINDOW


def extrinsic_priors(time: float) -> dict[str, dict[str, Any]]:
    """Each one's class and bounds in bilby's words, for an event at this GPS time."""
    priors = {
        "ra": ("Uniform", 0, 2 * np.pi),
        "dec": ("Cosine", -np.pi / 2, np.pi / 2),
        "theta_jn": ("Sine", 0, np.pi),
        "psi": ("Uniform", 0, np.pi),
        "phase": ("Uniform", 0, 2 * np.pi),
        "geocent_time": ("Uniform", time - TIME_WINDOW, time + TIME_WINDOW),
    }
    keys = ("kind", "minimum", "maximum")
    return {name: dict(zip(keys, prior, strict=True)) for name, prior in priors.items()}


def extrinsic_log_prior(geometry: Geometry) -> FloatArray:
    """The log of the product of their densities."""
    uniform = [prior for prior in extrinsic_priors(0).values() if prior["kind"] == "Uniform"]
    volume = np.prod([prior["maximum"] - prior["minimum"] for prior in uniform])
    return np.asarray(np.log(np.cos(geometry.dec) * np.sin(geometry.theta_jn) / (4 * volume)))
