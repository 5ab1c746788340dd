"""The time and the polarisation at which each waveform fits the data best.

The place of a source on the sky is much the same for every waveform that fits, but its time and psi
are not. Once each waveform is moved and turned to its own best ones, one pool of extrinsic samples
suits them all. The detectors are summed into one for this, which sees F+ plus + Fx cross. At each
time and phase the best (F+, Fx) is a linear fit, whose squared SNR is

    u' G^-1 u,    u_p = Re <d, h_p>,    G_pq = Re <h_p, h_q>.
"""

from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, parabola_top

# The times by which a waveform may be moved, in seconds.
_LAG_STEP = 5e-4
LAGS = _LAG_STEP * np.arange(-200, 201)
# Every other time is tried at this many phases, and then this many to each side of the best one at
# this many. The SNR must be known to a part in 10,000 there, or the times would scatter.
_COARSE_PHASES = 48
_NEAR = 8
_FINE_PHASES = 96
# The fainter polarisation counts in the fit once it has this share of the power.
FAINT_POLARISATION = 0.02


class Alignment(NamedTuple):
    """For each of n waveforms, its best fit.

    Attributes:
        lag: The seconds by which it must be advanced.
        turn: The angle by which its polarisation must be turned.
    """

    lag: FloatArray
    turn: FloatArray
    phase: FloatArray
    snr: FloatArray


def best_alignment(overlaps: ComplexArray, gram: ComplexArray, orders: np.ndarray) -> Alignment:
    """That of waveforms with these M orders.

    Args:
        overlaps: <d, h_mp> for plus and cross at each of `LAGS`, shape (n, M, 2, T). A dominant
            mode has plus alone, and only its time is fitted.
        gram: <h_mp, h_m'q>, shape (n, M, M, 2, 2).
    """
    rows = np.arange(len(overlaps))
    if overlaps.shape[2] == 1:
        sizes = abs(overlaps[:, 0, 0])
        time, shift = _top(sizes)
        snr = sizes[rows, time] / np.sqrt(np.maximum(gram.real.ravel(), 1e-30))
        return Alignment(LAGS[time] + _LAG_STEP * shift, 0 * shift, 0 * shift, snr)
    parts = np.concatenate([overlaps.real, overlaps.imag], 1).reshape(len(rows), -1, len(LAGS))
    white, _, _ = _whitened(parts[..., ::2], gram, orders, _COARSE_PHASES)
    best = 2 * (white[:, 0] ** 2 + white[:, 1] ** 2).max(1).argmax(-1)
    near = np.clip(best, _NEAR, len(LAGS) - _NEAR - 1)[:, None] + np.arange(-_NEAR, _NEAR + 1)
    white, roots, floors = _whitened(
        np.take_along_axis(parts, near[:, None], -1), gram, orders, _FINE_PHASES
    )
    squared = white[:, 0] ** 2 + white[:, 1] ** 2
    phase = squared.argmax(1)[:, None]
    left, middle, right = (
        np.take_along_axis(squared, (phase + step) % _FINE_PHASES, 1)[:, 0] for step in (-1, 0, 1)
    )
    tops = middle + parabola_top(left, middle, right) * (right - left) / 4
    time, shift = _top(tops)
    phase = phase[rows, 0, time]
    plus, cross = np.einsum("nqp,nq->pn", roots[rows, phase], white[rows, :, phase, time])
    turn = -np.arctan2(cross, plus, dtype=float) / 2
    # The floor chooses the polarisation, but is no part of that waveform's norm.
    norm = tops[rows, time] - floors[rows, phase] * (plus**2 + cross**2)
    snr = tops[rows, time] / np.sqrt(np.maximum(norm, 1e-30))
    lag = LAGS[near[rows, time]] + _LAG_STEP * shift
    return Alignment(lag, turn, 2 * np.pi * phase / _FINE_PHASES, snr)


def _top(curves: FloatArray) -> tuple[np.ndarray, FloatArray]:
    """The highest inner sample of each curve (n, T), and how many steps from it the top lies."""
    top = curves[:, 1:-1].argmax(-1) + 1
    return top, parabola_top(*(curves[np.arange(len(top)), top + step] for step in (-1, 0, 1)))


def _whitened(
    parts: FloatArray, gram: ComplexArray, orders: np.ndarray, count: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """R u (n, 2, count, T) at `count` phases, R (n, count, 2, 2) and a floor (n, count).

    R' R is the inverse of G, with the floor added to its diagonal.

    Args:
        parts: The real and then the imaginary parts of the overlaps, shape (n, 2 M 2, T).
    """
    waves = np.exp(2j * np.pi * np.outer(np.arange(count) / count, orders)).astype(np.complex64)
    beats = (waves[:, :, None] * waves.conj()[:, None]).reshape(count, -1)
    plus, shared, _, cross = (beats @ gram.reshape(len(gram), -1, 4)).real.transpose(2, 0, 1)
    floor = FAINT_POLARISATION * (plus + cross) + 1e-30
    first = (plus + floor) ** -0.5
    second = (cross + floor - (shared * first) ** 2) ** -0.5
    roots = np.array([[first, 0 * first], [-shared * first**2 * second, second]])
    roots = roots.transpose(2, 3, 0, 1)
    by_part = np.c_[waves.real, waves.imag][:, :, None] * roots.transpose(0, 2, 1, 3)[:, :, :, None]
    white = by_part.reshape(len(gram), 2 * count, -1) @ parts
    return white.reshape(len(gram), 2, count, -1), roots, floor
