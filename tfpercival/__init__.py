"""Instant Bayesian posteriors for gravitational-wave sources.

The names in `__all__` are the public interface. Each is imported on first use, so that importing
the package does not start TensorFlow.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "api.calibration": ("Calibration", "check"),
    "io.noise_curves": ("read_noise_curve",),
    "api.priors": ("read_prior",),
    "priors.marginals": ("Constraint",),
    "io.reading": ("read",),
    "core.series": ("FrequencySeries", "TimeSeries"),
    "core.errors": ("InputError", "PosteriorWarning", "TrainingError"),
    "api.fitting": ("fit",),
    "diagnostics.forecasts": ("Forecast", "forecast"),
    "api.loading": ("load",),
    "diagnostics.measures": ("compare",),
    "api.model": ("Model",),
    "core.band": ("Band",),
    "instruments.detectors": ("Detector",),
    "problems.ground.priors": ("ground_prior",),
    "core.noise_curves": ("NoiseCurve",),
    "instruments.noise": ("lisa_psd",),
    "waveforms.taylorf2": ("taylorf2",),
    "waveforms.lalsimulation": ("LALWaveform",),
    "api.posterior": ("Posterior",),
    "priors.prior": ("Prior",),
    "api.result": ("Result", "load_result"),
    "waveforms.roman.reduced": ("Roman",),
    "networks.settings": (
        "Convolutional",
        "Histogram",
        "MatchedFilter",
        "Mixture",
        "Observatories",
        "Perceptron",
        "Physics",
        "Training",
    ),
    "waveforms.roman.storage": ("load_roman", "save_roman"),
    "problems.channel.roman": ("fit_roman", "stream"),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tfpercival' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tfpercival.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
