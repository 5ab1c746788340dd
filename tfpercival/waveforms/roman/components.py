"""A few smooth numbers for each waveform: the principal components of its phase and amplitude.

Reduced-basis coefficients oscillate across a prior, so a network cannot learn them directly.
These components vary slowly, and their squared errors add up to twice the mismatch.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray

# A mode is dropped when no waveform owes more than this share of its power to those dropped.
_TOLERANCE = 2e-7
_MOST_MODES = 48
# Below this share of the loudest bin, a waveform has ended and its phase means nothing.
_SILENT = 1e-9


def unwrapped_phase(templates: ComplexArray, silent: float = _SILENT) -> FloatArray:
    """Phase (n, F) of amplitude * exp(-i phase), continuous along frequency.

    The steps between bins are unwrapped too, from the top of the band down, so a signal may last
    longer than 1 / df.
    """
    turns = templates[:, 1:] * templates[:, :-1].conj()
    steps = -np.angle(turns)
    size = abs(turns)
    sounding = size > silent**2 * size.max(-1, keepdims=True)
    if not sounding.all():
        bins = np.where(sounding, np.arange(steps.shape[1]), sounding.argmax(-1)[:, None])
        steps = np.take_along_axis(steps, np.maximum.accumulate(bins, -1), -1)
    if np.abs(np.diff(steps)).max() > np.pi:
        steps = np.unwrap(steps[:, ::-1])[:, ::-1]
    phase = np.c_[np.zeros(len(steps)), np.cumsum(steps, -1)]
    rows, loudest = np.arange(len(phase)), size.argmax(-1)
    return phase - (phase[rows, loudest] + np.angle(templates[rows, loudest]))[:, None]


def principal_weights(rows: FloatArray, tolerance: float, most: int) -> FloatArray:
    """Weights (K, n) that combine `rows` into the fewest orthonormal vectors that span them."""
    left, spread, _ = np.linalg.svd(
        np.transpose(np.linalg.qr(rows.T, mode="r")), full_matrices=False
    )
    remaining = np.cumsum(((left * spread) ** 2)[:, ::-1], -1)[:, ::-1].max(0)
    count = int(np.clip(np.sum(remaining > tolerance), 1, most))
    return (left[:, :count] / np.maximum(spread[:count], 1e-9)).T


@dataclass(frozen=True, eq=False)
class Components:
    """template = (a @ amplitude) * exp(-i (mean_phase + c @ phase)).

    The first phase mode is constant. Phase modes are orthonormal under the weight `power`.
    """

    power: FloatArray
    mean_phase: FloatArray
    phase: FloatArray
    amplitude: FloatArray

    @classmethod
    def of(cls, templates: ComplexArray) -> "Components":
        size = abs(templates)
        power = np.mean(size**2, 0)
        phase = unwrapped_phase(templates)
        phase -= (phase @ power)[:, None]
        mean_phase = phase.mean(0)
        phase -= mean_phase
        shapes = principal_weights(phase * np.sqrt(power), _TOLERANCE, _MOST_MODES) @ phase
        amplitude = principal_weights(size, _TOLERANCE, _MOST_MODES) @ size
        return cls(power, mean_phase, np.r_[np.ones((1, len(power))), shapes], amplitude)

    def components(self, templates: ComplexArray) -> FloatArray:
        """[c, a] for each template. The first column is known only up to whole turns."""
        phase = unwrapped_phase(templates) - self.mean_phase
        return np.c_[phase @ (self.phase * self.power).T, abs(templates) @ self.amplitude.T]


def unwrap_offsets(
    offsets: FloatArray, shapes: FloatArray, inputs: FloatArray, stages: list[int]
) -> FloatArray:
    """Add whole turns to the constant phase, so that it is continuous across the prior.

    Points come in stages that grow outwards from the first point. A regression on all earlier
    stages predicts each stage to much better than a turn.

    Args:
        offsets: The constant phase of each point, shape (n,).
        shapes: The other phase components, shape (n, K).
        inputs: Parameters scaled to [-1, 1], shape (n, D).
        stages: The index at which each stage ends.
    """
    x = np.c_[np.ones(len(inputs)), inputs - inputs[0]]
    powers = itertools.combinations_with_replacement(range(x.shape[1]), 4)
    features = np.c_[np.transpose([x[:, p].prod(-1) for p in powers]), shapes - shapes[0]]
    offsets = offsets.copy()
    for start, end in itertools.pairwise([1, *stages]):
        # The penalty says that slopes of a thousand radians are ordinary, and 0.01 rad is small.
        penalty = 1e-5 * np.eye(features.shape[1])
        targets = np.r_[offsets[:start], np.zeros(len(penalty))]
        weights = np.linalg.lstsq(np.r_[features[:start], penalty], targets, rcond=None)[0]
        missing = features[start:end] @ weights - offsets[start:end]
        offsets[start:end] += 2 * np.pi * np.round(missing / (2 * np.pi))
    return offsets
