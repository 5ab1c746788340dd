"""The whitened data of an event, with its fitted waveform."""

from typing import Any

import numpy as np
import scipy.signal

from tfpercival.io.files import PathLike
from tfpercival.problems.ground.checks import Event
from tfpercival.problems.ground.conditioning import NYQUIST
from tfpercival.problems.ground.glitches import whitened
from tfpercival.report.figures import finish, pyplot

# Whitened data are shown below this frequency, where most of a binary's power is.
_SHOWN_HIGH = 300.0


def waveform_plot(event: Event, path: PathLike | None) -> Any:
    """Each detector's whitened, low-passed data, and the best-fitting waveform."""
    count = len(event.segments)
    figure, rows = pyplot().subplots(
        count, figsize=(8, 0.8 + 1.9 * count), sharex=True, squeeze=False, layout="constrained"
    )
    low_pass = scipy.signal.butter(4, _SHOWN_HIGH, fs=2 * NYQUIST, output="sos")
    for axes, detector, segment, strain in zip(
        rows[:, 0], event.detectors, event.segments, event.match.strains, strict=True
    ):
        order = np.argsort(segment.times)
        times = segment.times[order]
        data, fit = (
            scipy.signal.sosfiltfilt(low_pass, whitened(s, segment.weights)[order])
            for s in (segment.strain, strain)
        )
        shown = abs(times - event.match.times[0] + 0.1) < 0.17
        scale = data[(times > -2) & (times < -0.6)].std()
        axes.plot(times[shown], data[shown] / scale, color="0.6", lw=0.9, label="Whitened data")
        axes.plot(times[shown], fit[shown] / scale, color="C0", lw=1.6, label="Fitted waveform")
        axes.set_ylabel(f"{detector.name} (sigma)")
    rows[0, 0].legend(loc="upper left", fontsize="small", ncols=2)
    rows[-1, 0].set_xlabel(f"Seconds from GPS {event.time:.3f}")
    return finish(figure, path)
