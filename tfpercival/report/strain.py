"""The whitened data of an event, with its fitted waveform."""

from typing import Any

import scipy.signal

from tfpercival.io.files import PathLike
from tfpercival.problems.protocols import FittedStrain
from tfpercival.report.figures import finish, pyplot

# Whitened data are shown below this frequency, where most of a binary's power is.
_SHOWN_HIGH = 300.0
# Seconds around the signal's arrival that are shown, and around the event that set the noise level.
_SHOWN = (-0.27, 0.07)
_QUIET = (-2.0, -0.6)


def fit_plot(fitted: FittedStrain, path: PathLike | None) -> Any:
    """Each channel's whitened, low-passed data, and the best-fitting waveform."""
    count = len(fitted.channels)
    figure, rows = pyplot().subplots(
        count, figsize=(8, 0.8 + 1.9 * count), sharex=True, squeeze=False, layout="constrained"
    )
    times = fitted.times
    low_pass = scipy.signal.butter(4, _SHOWN_HIGH, fs=1 / (times[1] - times[0]), output="sos")
    data, fits = scipy.signal.sosfiltfilt(low_pass, [fitted.data, fitted.fit])
    shown = (times - fitted.arrival > min(_SHOWN)) & (times - fitted.arrival < max(_SHOWN))
    quiet = (times > min(_QUIET)) & (times < max(_QUIET))
    for axes, channel, strain, fit in zip(rows[:, 0], fitted.channels, data, fits, strict=True):
        sigma = strain[quiet].std()
        axes.plot(times[shown], strain[shown] / sigma, color="0.6", lw=0.9, label="Whitened data")
        axes.plot(times[shown], fit[shown] / sigma, color="C0", lw=1.6, label="Fitted waveform")
        axes.set_ylabel(f"{channel} (sigma)")
    rows[0, 0].legend(loc="upper left", fontsize="small", ncols=2)
    rows[-1, 0].set_xlabel(f"Seconds from GPS {fitted.time:.3f}")
    return finish(figure, path)
