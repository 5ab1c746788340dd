"""The warnings that tell when data are unlike those that the network was trained on."""

from dataclasses import dataclass, replace

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import frequency_range
from tfpercival.core.warnings import Code, Message, flagged
from tfpercival.networks.summary import BestPeak
from tfpercival.paper.projection import WhitenedStrain
from tfpercival.priors.prior import Prior

# Each limit is set so that this share of ordinary signals passes beyond it.
_FALSE_ALARMS = 5e-4
# Noise alone gives the best template about this SNR.
_NOISE_SNR = 3
# Noise is compared with the curve in this many parts of the band.
_PARTS = 4
# Its amplitude may differ by this share, or by five standard errors if that is more.
_NOISE_TOLERANCE = 0.08
# Strain this many times too loud or too faint is in other units.
_OTHER_UNITS = 100.0


@dataclass(frozen=True)
class SignalLimits:
    """The range of each statistic over ordinary signals. A model stores these as its `limits`.

    Attributes:
        most_residual: Of the power that is left when the best template is subtracted.
    """

    least_snr: float
    most_snr: float
    most_tension: float
    most_residual: float

    @classmethod
    def of(cls, coefficients: FloatArray, peaks: BestPeak) -> "SignalLimits":
        """The limits that simulated signals set."""
        residual = np.einsum("ij,ij->i", coefficients, coefficients) - peaks.snr**2
        return cls(
            least_snr=float(np.quantile(peaks.snr, _FALSE_ALARMS)),
            most_snr=float(np.quantile(peaks.snr, 1 - _FALSE_ALARMS)),
            most_tension=float(np.quantile(peaks.tension, 1 - 2 * _FALSE_ALARMS)),
            most_residual=float(np.quantile(residual, 1 - _FALSE_ALARMS)),
        )

    def moved(self, old: Prior, new: Prior) -> "SignalLimits":
        """The limits for a prior that has another range of SNR."""
        down, up = np.subtract(new.bounds("snr"), old.bounds("snr"))
        return replace(self, least_snr=self.least_snr + down, most_snr=self.most_snr + up)


def signal_warnings(
    coefficients: FloatArray, peaks: BestPeak, limits: SignalLimits, prior: Prior
) -> list[Message]:
    """Warnings for coefficients (n, d). Each signal gets only the first that applies."""
    low, high = prior.bounds("snr")
    with np.errstate(over="ignore"):
        power = np.einsum("ij,ij->i", coefficients, coefficients)
    level = np.sqrt(power / coefficients.shape[-1])
    units = (level > _OTHER_UNITS * max(1, high / 10)) | (level < 1 / _OTHER_UNITS)
    # Where ordinary signals can be fainter than noise peaks, finding none is no surprise.
    faint = ~units & (peaks.snr < limits.least_snr) & (limits.least_snr > _NOISE_SNR)
    loud = ~units & (peaks.snr > limits.most_snr)
    fitted = ~(units | faint | loud)
    outside = fitted & (peaks.tension > limits.most_tension)
    leftover = fitted & ~outside & (power - peaks.snr**2 > limits.most_residual)
    expected = f"the prior has SNR {low:g} to {high:g}"
    return [
        *flagged(
            units,
            Code.WRONG_UNITS,
            f"The strain is about {level[units.argmax()]:.1e} times as large as the model's "
            "noise, so it is probably in the wrong units. Give dimensionless strain in time, or "
            "strain in 1/Hz in frequency: not whitened and not rescaled.",
        ),
        *flagged(
            faint,
            Code.NO_SIGNAL,
            f"No signal was found: the best template has SNR {peaks.snr[faint.argmax()]:.1f}, and "
            f"{expected}. Check the coalescence time, or fit a model whose prior has fainter "
            "signals or other masses.",
        ),
        *flagged(
            loud,
            Code.TOO_LOUD,
            "The signal is louder than the prior allows: it has SNR "
            f"{peaks.snr[loud.argmax()]:.1f}, and {expected}. Fit a model with a higher snr, or "
            "refine with such a prior.",
        ),
        *flagged(
            outside,
            Code.OUTSIDE_PRIOR,
            f"The signal seems to lie outside the prior, by {peaks.tension[outside.argmax()]:.1f} "
            "standard deviations. Use a model with wider masses and spins.",
        ),
        *flagged(
            leftover,
            Code.BAD_FIT,
            "The best template leaves more power than noise explains: the signal may lie outside "
            "the prior, or the noise may be louder than the model's curve. Use a wider model, "
            "and check the noise.",
        ),
    ]


def noise_warnings(white: WhitenedStrain, coefficients: FloatArray, kept: float) -> list[Message]:
    """A warning for whitened strain whose noise is not N(0, 1) in some part of the band.

    Args:
        kept: The share of the noise power that a taper left.
    """
    strain = white.strain.reshape(-1, len(white.frequencies))
    frequencies = np.array_split(white.frequencies, _PARTS)
    expected = kept * 2 * np.array([len(part) for part in frequencies])
    with np.errstate(over="ignore"):
        parts = np.array_split(strain, _PARTS, axis=-1)
        power = np.stack([np.sum(abs(part) ** 2, -1) for part in parts], -1)
        of_signal = _signal_power(strain, coefficients.reshape(len(strain), coefficients.shape[-1]))
    level = np.sqrt(power / expected)
    # The noise is too loud only if it is so with all of the signal's power taken from this part.
    without_signal = np.maximum(np.nan_to_num(power) - np.nan_to_num(of_signal)[:, None], 0)
    tolerance = np.maximum(_NOISE_TOLERANCE, 5 / np.sqrt(2 * expected))
    error = np.maximum(np.sqrt(without_signal / expected) - 1, 1 - level) / tolerance
    overall = np.sqrt(np.mean(level**2, -1))
    # Far larger factors are reported as wrong units, from the coefficients.
    wrong = (error.max(-1) > 1) & (overall < _OTHER_UNITS) & (overall > 0.1 / _OTHER_UNITS)
    row = wrong.argmax()
    worst = error[row].argmax()
    return flagged(
        wrong,
        Code.NOISE_MISMATCH,
        "The noise does not match the model's curve: from "
        f"{frequency_range(*frequencies[worst][[0, -1]])} its amplitude is "
        f"{level[row, worst]:.2g} times the expected one. Unless this is a noiseless injection, "
        "check the strain's units and normalisation, or fit a model with your own psd.",
    )


def _signal_power(strain: ComplexArray, coefficients: FloatArray) -> FloatArray:
    """The power (n,) in the basis beyond that of noise."""
    # A signal hardly moves the median power, which is 2 ln 2 times the noise's variance.
    variance = np.median(abs(strain[:, ::4]) ** 2, -1) / (2 * np.log(2))
    return np.maximum(np.sum(coefficients**2, -1) - coefficients.shape[-1] * variance, 0)
