"""One source's signal over a whole stretch of data, as slow functions times known phases."""

import numpy as np
import scipy.fft
import scipy.interpolate

from tfpercival.core.arrays import ComplexArray, FloatArray, phasor
from tfpercival.core.parallel import usable_cores
from tfpercival.instruments.tdi import Constellation
from tfpercival.lisa.data.stretch import LEAD_IN, Stretch
from tfpercival.lisa.frame import extrinsic_of, intrinsic_of
from tfpercival.lisa.least_squares.nodes import last_frequencies, nodes_between, ringdown_frequency
from tfpercival.lisa.physics import Physics
from tfpercival.lisa.settings import BAND

# Modes of one order have nearly one phase, so they are taken together. ROMAN's first modes that
# have these orders give those phases.
ORDERS = np.array([2, 1, 3, 4])
_PHASE_KNOTS = 400
# The signal fades in over this part of the padding before the data, counted from their start.
_FADE_IN = (0.95, 0.3)
# Splines through this many frequencies of each mode are good to 1e-5.
_SIGNAL_KNOTS = 1500
# Signals are cut off at this share of the sample rate.
_CUT = 0.45
# A waveform's time is compared with ROMAN's between these shares of the ringdown's frequency.
_LAG_PLACES = np.array([0.6, 0.601])


class Chirp:
    """The phase of each order of one binary, and when it passes each frequency.

    Args:
        point: With the waveform's own origins of time and phase, shape (D,).

    Attributes:
        time: That of the merger.
        low, full, high: For each order, the frequencies at which it starts, has faded in, and ends.
    """

    def __init__(self, physics: Physics, point: FloatArray, stretch: Stretch) -> None:
        self.physics = physics
        self.point = point
        self.time = float(extrinsic_of(point).time)
        self.values = physics.values(intrinsic_of(point))
        self._stretch = stretch
        self._knots = np.geomspace(BAND.low / 2, _CUT / stretch.dt, _PHASE_KNOTS)
        roman = physics.roman
        every = np.broadcast_to(self._knots, (len(roman.indices), _PHASE_KNOTS))
        rows = [[mode.order for mode in roman.indices].index(order) for order in ORDERS]
        phases = roman.polar(self.values, every).phase[rows] + 2 * np.pi * self._knots * self._lag()
        self._splines = {
            order: scipy.interpolate.CubicSpline(np.log(self._knots), phase)
            for order, phase in zip(ORDERS, phases, strict=True)
        }
        self.high = np.minimum(last_frequencies(self.values, ORDERS), self._knots[-1])
        lead_in = LEAD_IN * (min(stretch.end, self.time) - stretch.start)
        low, full = (self.passing(stretch.start - share * lead_in) for share in _FADE_IN)
        self.low = np.minimum(low, self.high / 2)
        self.full = np.maximum(np.minimum(full, self.high), 1.01 * self.low)

    def _lag(self) -> float:
        """The seconds by which the waveform is later than ROMAN, as its time has another origin."""
        pair = ringdown_frequency(self.values) * _LAG_PLACES
        own, roman = (
            each.modes(self.values, pair)[0] for each in (self.physics.waveform, self.physics.roman)
        )
        below, above = own * roman.conj()
        return float(np.angle(below * above.conj()) / (2 * np.pi * np.ptp(pair)))

    def phase(self, order: int, frequencies: FloatArray) -> FloatArray:
        """Strain is a slow function times exp(-i phase), for the frame's time zero."""
        delay = 2 * np.pi * frequencies * self.time
        return np.asarray(self._splines[order](np.log(frequencies)) + delay)

    def times(self, order: int, frequencies: FloatArray) -> FloatArray:
        slope = self._splines[order](np.log(frequencies), 1)
        return np.asarray(slope / (2 * np.pi * frequencies) + self.time)

    def passing(self, time: float) -> FloatArray:
        """Each order's frequency at a time. After the merger it is the highest that there is."""
        tracks = [np.maximum.accumulate(self.times(order, self._knots)) for order in ORDERS]
        return np.exp([np.interp(time, track, np.log(self._knots)) for track in tracks])

    def fade_in(self, order: int, frequencies: FloatArray) -> FloatArray:
        index = list(ORDERS).index(order)
        return ramp(frequencies, self.low[index], self.full[index])

    def power(self, frequencies: FloatArray, stretch: Stretch) -> FloatArray:
        """Roughly the dominant mode's squared SNR around each frequency, up to a factor."""
        amplitude, _ = self.physics.roman.polar(self.values, frequencies[None])
        (strain,) = amplitude * self.physics.overhead(frequencies[None])
        weights = stretch.filter.squared_gains(frequencies)[0] * np.gradient(frequencies)
        return np.asarray(abs(strain) ** 2 * weights)

    def is_held(self, frequencies: FloatArray, stretch: Stretch) -> np.ndarray:
        """Whether there are data when the dominant mode passes each frequency."""
        return stretch.has_data_at(self.times(ORDERS[0], frequencies))

    def response_at(self, nodes: FloatArray) -> Constellation:
        """That to the first M modes at their nodes (M, J)."""
        times = np.array(list(map(self.times, self.physics.orders, nodes)))
        return self.physics.constellation(nodes, times)

    def series(self) -> FloatArray:
        """The source's signal (K, N) at the stretch's samples."""
        stretch = self._stretch
        physics = self.physics
        knots = nodes_between(self.low, self.high, self.values, ORDERS, _SIGNAL_KNOTS)
        knots = of_modes(knots, physics)
        modes = physics.waveform.modes(self.values, knots)
        strain = self.response_at(knots).transfer(extrinsic_of(self.point)) * modes
        spectra = np.zeros((len(stretch.samples), len(stretch.frequencies)), complex)
        for order in np.unique(physics.orders):
            own = knots[physics.orders == order][0]
            slow = strain[: len(spectra), physics.orders == order].sum(1)
            spline = scipy.interpolate.CubicSpline(own, slow * phasor(self.phase(order, own)), -1)
            part = slice(*np.searchsorted(stretch.frequencies, own[[0, -1]]))
            frequencies = stretch.frequencies[part]
            spectra[:, part] += spline(frequencies) * self.carrier(order, frequencies)
        return np.asarray(scipy.fft.irfft(spectra, workers=usable_cores()))

    def carrier(self, order: int, frequencies: FloatArray) -> ComplexArray:
        """What turns an order's slow function into the discrete transform of the stretch."""
        angle = 2 * np.pi * frequencies * self._stretch.start - self.phase(order, frequencies)
        return phasor(angle) * (self.fade_in(order, frequencies) / self._stretch.dt)


def of_modes(by_order: FloatArray, physics: Physics) -> FloatArray:
    """Rows (4, ...) for the `ORDERS` as rows (M, ...) for the physics' modes."""
    return by_order[[list(ORDERS).index(order) for order in physics.orders]]


def ramp(x: FloatArray, zero: float, one: float) -> FloatArray:
    """Rises from 0 to 1 between these two places, with two smooth derivatives."""
    share = np.clip((x - zero) / (one - zero), 0, 1)
    return np.asarray(share**3 * (10 + share * (6 * share - 15)))
