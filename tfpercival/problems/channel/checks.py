"""The warnings that tell when data are unlike those that a network was trained on."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import frequency_range
from tfpercival.core.errors import PosteriorWarning

# Each limit is set so that this share of ordinary signals passes beyond it.
_FALSE_ALARMS = 5e-4
# Noise is compared with the curve in this many parts of the band.
_PARTS = 4
# Its amplitude may differ by this share, or by five standard errors if that is more.
_NOISE_TOLERANCE = 0.08
# Strain this many times too loud or too faint is in other units.
_OTHER_UNITS = 100.0

UNITS = (
    "The strain is about {:.1e} times as large as the model's noise, so it is probably in the "
    "wrong units. Give dimensionless strain in time, or strain in 1/Hz in frequency: "
    "not whitened and not rescaled."
)


def announce(messages: Sequence[str]) -> None:
    """Raise each message as a Python warning, attributed to the caller of the public method."""
    for message in messages:
        warnings.warn(message, PosteriorWarning, stacklevel=3)


def flagged(mask: np.ndarray, message: str) -> list[str]:
    """`message` if any signal is flagged, with their count where there are several signals."""
    if not mask.any():
        return []
    return [
        message
        if mask.size == 1
        else f"{mask.sum()} of {mask.size} signals, first at index {mask.argmax()}: {message}"
    ]


def signal_limits(coefficients: FloatArray, checks: FloatArray) -> dict[str, float]:
    """The range of each statistic over ordinary simulated signals."""
    snr, tension = checks.T
    residual = np.einsum("ij,ij->i", coefficients, coefficients) - snr**2
    high = 1 - _FALSE_ALARMS
    return {
        "least_snr": float(np.quantile(snr, _FALSE_ALARMS)),
        "most_snr": float(np.quantile(snr, high)),
        "most_tension": float(np.quantile(tension, 1 - 2 * _FALSE_ALARMS)),
        "most_residual": float(np.quantile(residual, high)),
    }


def signal_doubts(
    coefficients: FloatArray,
    checks: FloatArray,
    limits: Mapping[str, float],
    snr_range: tuple[float, float],
) -> list[str]:
    """Warnings for coefficients (n, d), from the best peak's SNR and its tension."""
    snr, tension = checks.T
    with np.errstate(over="ignore"):
        power = np.einsum("ij,ij->i", coefficients, coefficients)
    level = np.sqrt(power / coefficients.shape[-1])
    units = (level > _OTHER_UNITS * max(1, snr_range[1] / 10)) | (level < 1 / _OTHER_UNITS)
    # Where ordinary signals can be fainter than noise peaks, finding none is no surprise.
    faint = ~units & (snr < limits["least_snr"]) & (limits["least_snr"] > 3)
    loud = ~units & (snr > limits["most_snr"])
    fitted = ~(units | faint | loud)
    outside = fitted & (tension > limits["most_tension"])
    leftover = fitted & ~outside & (power - snr**2 > limits["most_residual"])
    expected = f"the prior has SNR {snr_range[0]:g} to {snr_range[1]:g}"
    return [
        *flagged(units, UNITS.format(level[units.argmax()])),
        *flagged(
            faint,
            f"No signal was found: the best template has SNR {snr[faint.argmax()]:.1f}, and "
            f"{expected}. Check the coalescence time, or fit a model whose prior has fainter "
            "signals or other masses.",
        ),
        *flagged(
            loud,
            f"The signal is louder than the prior allows: it has SNR {snr[loud.argmax()]:.1f}, "
            f"and {expected}. Fit a model with a higher snr, or refine with such a prior.",
        ),
        *flagged(
            outside,
            f"The signal seems to lie outside the prior, by {tension[outside.argmax()]:.1f} "
            "standard deviations. Use a model with wider masses and spins.",
        ),
        *flagged(
            leftover,
            "The best template leaves more power than noise explains: the signal may lie outside "
            "the prior, or the noise may be louder than the model's curve. Use a wider model, "
            "and check the noise.",
        ),
    ]


def noise_doubts(
    white: ComplexArray, frequencies: FloatArray, signal_power: FloatArray, kept: float = 1.0
) -> list[str]:
    """Warnings for whitened strain (n, F) whose noise is not N(0, 1).

    Args:
        signal_power: The most that a signal can add to the sum of squares, shape (n,).
        kept: The share of the noise power that a taper left.
    """
    parts = np.array_split(np.arange(len(frequencies)), _PARTS)
    counts = 2 * np.array([len(part) for part in parts])
    with np.errstate(over="ignore"):
        power = np.stack(
            [np.sum(abs(white[:, part[0] : part[-1] + 1]) ** 2, -1) for part in parts], -1
        )
    level = np.sqrt(power / (kept * counts))
    least = np.sqrt(
        np.maximum(np.nan_to_num(power) - np.nan_to_num(signal_power)[:, None], 0) / (kept * counts)
    )
    tolerance = np.maximum(_NOISE_TOLERANCE, 5 / np.sqrt(2 * kept * counts))
    error = np.maximum(least - 1, 1 - level) / tolerance
    overall = np.sqrt(np.mean(level**2, -1))
    # Far larger factors are reported as wrong units, from the coefficients.
    wrong = (error.max(-1) > 1) & (overall < _OTHER_UNITS) & (overall > 0.1 / _OTHER_UNITS)
    row = wrong.argmax()
    part = error[row].argmax()
    return flagged(
        wrong,
        "The noise does not match the model's curve: from "
        f"{frequency_range(*frequencies[parts[part][[0, -1]]])} its amplitude is "
        f"{level[row, part]:.2g} times the expected one. Unless this is a noiseless injection, "
        "check the strain's units and normalisation, or fit a model with your own psd.",
    )


def simulator_doubts(checks: FloatArray, limits: Mapping[str, float]) -> list[str]:
    """A warning for data far beyond every simulation."""
    far = checks[:, 0] > limits["most_deviation"]
    return flagged(
        far,
        f"The data lie {checks[far.argmax(), 0]:.3g} standard deviations from the simulations, "
        "beyond what the network has seen. Check their units and column order, or widen the "
        "prior.",
    )
