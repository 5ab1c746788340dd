"""Instant Bayesian posteriors for gravitational-wave sources.

The names in `__all__` are the public interface. Each is imported on first use, so that importing
the package does not start TensorFlow.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "calibration": ("Calibration", "check"),
    "data.curves": ("read_noise_curve",),
    "prior_files": ("read_prior",),
    "priors.marginals": ("Constraint",),
    "data.reading": ("read",),
    "data.series": ("FrequencySeries", "TimeSeries"),
    "errors": ("InputError", "PosteriorWarning", "TrainingError"),
    "fitting": ("fit",),
    "forecasting": ("Forecast", "forecast"),
    "loading": ("load",),
    "measures": ("compare",),
    "model": ("Model",),
    "physics.band": ("Band",),
    "physics.detectors": ("Detector",),
    "priors.ground": ("ground_prior",),
    "physics.noise": ("NoiseCurve", "lisa_psd"),
    "physics.taylorf2": ("taylorf2",),
    "physics.waveforms": ("LALWaveform",),
    "posterior": ("Posterior",),
    "priors.prior": ("Prior",),
    "result": ("Result", "load_result"),
    "roman.network": ("Roman",),
    "settings": (
        "Convolutional",
        "Histogram",
        "MatchedFilter",
        "Mixture",
        "Observatories",
        "Perceptron",
        "Physics",
        "Training",
    ),
    "storage.romans": ("load_roman", "save_roman"),
    "waveform_models": ("fit_roman", "stream"),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tfpercival' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tfpercival.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
