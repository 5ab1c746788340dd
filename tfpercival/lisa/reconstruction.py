"""An event's whitened data and its samples' waveforms, in the hours around the merger."""

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.reconstruction import Reconstruction, Whitened, reconstruct, rows_for_band
from tfpercival.core.series import CHANNELS
from tfpercival.lisa.chirps import Chirp
from tfpercival.lisa.frame import extrinsic_of
from tfpercival.lisa.search.finding import Event
from tfpercival.lisa.settings import DAY

# This many seconds are kept. They end this long after the merger, or with the last data before.
_SPAN = DAY
_AFTER = DAY / 6
# The whitening settles in this many seconds before them.
_LEAD = DAY / 2
# T holds almost no signal.
_SHOWN = 2


def event_reconstruction(
    event: Event, points: FloatArray, log_likelihood: FloatArray
) -> Reconstruction:
    """For samples' points (n, D), with the waveform's own origins of time and phase."""
    best = points[log_likelihood.argmax()]
    merger = float(extrinsic_of(best).time)
    whole = event.cleaned.stretch
    end = whole.time_of(np.flatnonzero(whole.is_good[: whole.sample_at(merger + _AFTER)])[-1])
    stretch = whole.between(end - _SPAN - _LEAD, end)
    kept = np.arange(max(stretch.sample_at(end - _SPAN), 0), stretch.sample_at(end))

    def whitened(point: FloatArray) -> FloatArray:
        return stretch.whitened(Chirp(event.chirp.physics, point, stretch).series())[:_SHOWN, kept]

    series = Whitened(
        times=stretch.start + stretch.dt * kept,
        data=stretch.whitened_data[:_SHOWN, kept],
        best=whitened(best),
        draws=np.array([whitened(point) for point in points[rows_for_band(len(points))]]),
    )
    return reconstruct(list(CHANNELS[:_SHOWN]), event.data.frame.time, merger, series)
