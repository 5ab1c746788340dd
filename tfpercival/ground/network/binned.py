"""The network's view of an event: data, waveforms and their derivatives in a few broad bins."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.band import Band
from tfpercival.networks.layers import BuiltLayer
from tfpercival.priors.binary import complete
from tfpercival.priors.cube import UnitCube
from tfpercival.waveforms.roman.network import phase_product, variable_of
from tfpercival.waveforms.roman.scale_free import SAMPLE_MASS, ScaleFreeRoman
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

# Over the default band a bin is 10% wide. Near a peak, data divided by its waveform are flat in
# one.
BINS = 40
_STEP = 1e-6
# A large bank's waveforms are made this many at a time, which bounds their memory.
_PIECE = 20_000


def bin_edges(band: Band, bins: int = BINS) -> FloatArray:
    """The edges (bins + 1,) in Hz."""
    return np.geomspace(band.low, band.high, bins + 1)


def bin_centres(band: Band, bins: int = BINS) -> FloatArray:
    """The frequencies (bins,) that stand for the bins."""
    edges = bin_edges(band, bins)
    return np.sqrt(edges[1:] * edges[:-1])


class BinnedData(NamedTuple):
    """What the network reads. One row of its input is these fields, one after another.

    Attributes:
        position: The place in the cube of the template that the data were divided by, shape (N,).
        real, imaginary: The data in each bin, with noise of unit variance, shape (B,).
        log_weights: The log of each bin's inverse noise amplitude, shape (B,).
    """

    position: Tensor
    real: Tensor
    imaginary: Tensor
    log_weights: Tensor


class Curve(NamedTuple):
    """A function of frequency (B, n), and its derivatives (B, N, n) in the cube."""

    value: Tensor
    slopes: Tensor


class Curves(NamedTuple):
    """A waveform's log amplitude at 1 Mpc, and its phase."""

    log_amplitude: Curve
    phase: Curve


class BinnedWaveforms(BuiltLayer):
    """Evaluates `Curves` at points (N, n) of a cube.

    The weights come from ROMAN's one forward pass, but the look-up in its tables is a twin of
    `amplitude_and_phase`. This one runs inside the network's graph, where it gives a training batch
    and its slopes three times as fast (benchmarks/own_code.py). A test holds the two together.
    """

    def __init__(self, roman: ScaleFreeRoman, cube: UnitCube, band: Band, bins: int = BINS) -> None:
        super().__init__()
        # Keras must not track ROMAN, or the posterior network would go on training it.
        self._untracked = SimpleNamespace(roman=roman)
        self.cube = cube
        self.frequencies = bin_centres(band, bins)
        self.widths = np.diff(bin_edges(band, bins))
        first, spacing = roman.array("grid")
        self._spacing = float(spacing)
        start = first - np.log(SOLAR_MASS_SECONDS)
        self._log_frequencies = (np.log(self.frequencies) - start).astype(np.float32)
        # This rescales ROMAN's mean amplitude to that of one solar mass.
        log_amplitudes = roman.array("log_amplitude")
        log_amplitudes[0] -= 2 * np.log(SAMPLE_MASS)
        self._amplitude = CurveTable(log_amplitudes)
        self._phase = CurveTable(roman.array("phase"))
        self._series = roman.series_curves(self.frequencies).T

    @property
    def roman(self) -> ScaleFreeRoman:
        return self._untracked.roman

    def curves(self, x: Tensor, with_slopes: bool = True) -> Curves:
        """Until the end, each array's axis of length 1 + N holds a value and then its N slopes."""
        slopes = self.cube.size if with_slopes else 0
        values = self._at_neighbours(x, slopes)
        log_mass = tf.math.log(self.roman.table_mass(values))[:, None]
        both = tf.concat([log_mass, self.roman.curve_weights(values)], -1)
        both = tf.cast(_value_and_slopes(both, slopes), tf.float32)
        log_mass = tf.transpose(both[..., 0])
        weights = both[..., 1:]
        place = (log_mass[0, :, None] + self._log_frequencies) / self._spacing

        def curve(table: CurveTable, mass_power: float) -> Curve:
            value, rise = table.look_up(place, weights, offset=mass_power * log_mass)
            # A change of mass also slides the table along the frequencies.
            sliding = rise[:, :1] / self._spacing * log_mass[1:]
            return Curve(value[:, 0], value[:, 1:] + sliding)

        phase = curve(self._phase, 0.0)
        if self._series.size:
            series = self._summed_series(values, slopes)
            phase = Curve(phase.value + series[:, 0], phase.slopes + series[:, 1:])
        return Curves(curve(self._amplitude, 2.0), phase)

    def tabulated(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log amplitudes and the phases (T, B) of a bank's points (T, N)."""
        pieces = np.split(x, np.arange(_PIECE, len(x), _PIECE))
        curves = [self.curves(tf.constant(piece.T), with_slopes=False) for piece in pieces]
        amplitudes, phases = ([each.value for each in kind] for kind in zip(*curves, strict=True))
        return np.hstack(amplitudes).T, np.hstack(phases).T

    def _summed_series(self, values: dict[str, Tensor], slopes: int) -> Tensor:
        """The phase's closed form (B, 1 + N, n). Its terms are too large to add in float32."""
        weights = _value_and_slopes(self.roman.series_weights(values), slopes)
        columns = tf.reshape(tf.transpose(weights), [self._series.shape[1], -1])
        series = phase_product(self._series, columns)
        return tf.reshape(series, [len(self._series), slopes + 1, -1])

    def _at_neighbours(self, x: Tensor, slopes: int) -> dict[str, Tensor]:
        """The parameters (n (1 + N),) of each point, and of one a step away in each coordinate."""
        size = self.cube.size
        points = tf.cast(tf.transpose(x), tf.float64)[:, None] + _STEP * np.eye(
            slopes + 1, size, -1
        )
        values = self.cube.decode(tf.reshape(points, [-1, size]))
        return complete(self.cube.prior.with_fixed(values))


def _value_and_slopes(rows: Tensor, slopes: int) -> Tensor:
    """Values and then slopes (n, 1 + N, G), from rows (n (1 + N), G) at a point's neighbours."""
    rows = tf.reshape(rows, [-1, slopes + 1, rows.shape[-1]])
    return tf.concat([rows[:, :1], (rows[:, 1:] - rows[:, :1]) / _STEP], 1)


class CurveTable(BuiltLayer):
    """ROMAN's curves (G, nodes) that are not zero, by their value and rise in each cell."""

    def __init__(self, curves: FloatArray) -> None:
        super().__init__()
        self._used = np.flatnonzero(curves.any(-1))
        nodes = curves[self._used].T
        cells = np.stack([nodes[:-1], np.diff(nodes, axis=0)], 1)
        self.cells = variable_of("table", cells.astype(np.float32))

    def look_up(self, place: Tensor, weights: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
        """offset + values, and rises: (B, S, n), summed at places (n, B) with weights (n, S, G)."""
        cell = tf.clip_by_value(tf.floor(place), 0, self.cells.shape[0] - 1)
        fraction = tf.transpose(tf.minimum(place - cell, 1.0))
        # A place that is NaN casts to any integer, which must not fail the rest of a served batch.
        index = tf.clip_by_value(tf.cast(cell, tf.int32), 0, self.cells.shape[0] - 1)
        entries = tf.gather(self.cells.value, index)
        bins = place.shape[1]
        entries = tf.reshape(entries, [-1, 2 * bins, len(self._used)])
        sums = phase_product(entries, tf.gather(weights, self._used, axis=-1), transpose_b=True)
        sums = tf.reshape(sums, [-1, bins, 2, weights.shape[1]])
        value, rise = tf.unstack(tf.transpose(sums, [2, 1, 3, 0]))
        return value + (fraction[:, None] * rise + offset), rise
