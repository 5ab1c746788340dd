"""Training of a one-hidden-layer network to high precision.

A phase of hundreds of radians must be right to a few thousandths, which gradient descent does
not reach. Here the output layer is solved by least squares, and Levenberg-Marquardt moves the
hidden layer on what remains (variable projection, with Kaufman's approximate Jacobian).
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tfpercival.core.arrays import FloatArray

# The output layer is solved as if each activation had this much noise, so that its weights stay
# small enough for float32.
_ACTIVATION_NOISE = 5e-7
_MOST_DAMPING = 1e6


@dataclass(frozen=True, eq=False)
class Regression:
    """y = [tanh([x, 1] @ hidden), x, 1] @ output."""

    hidden: FloatArray
    output: FloatArray

    def __call__(self, x: FloatArray) -> FloatArray:
        inputs = np.c_[x, np.ones(len(x))]
        return np.c_[np.tanh(inputs @ self.hidden), inputs] @ self.output


def fit_regression(
    x: FloatArray,
    y: FloatArray,
    *,
    width: int,
    goal: float,
    iterations: int,
    random: np.random.Generator,
    noise: float = _ACTIVATION_NOISE,
) -> Regression:
    """Fit `y` (n, K) at `x` (n, D) in [-1, 1], until no squared error exceeds `goal`."""
    inputs = np.c_[x, np.ones(len(x))]
    hidden = random.normal(0, 0.8 / np.sqrt(x.shape[1]), (inputs.shape[1], width))
    hidden[-1] = random.uniform(-1.2, 1.2, width)

    def solve(hidden: FloatArray) -> tuple[float, FloatArray, FloatArray, FloatArray, FloatArray]:
        features = np.c_[np.tanh(inputs @ hidden), inputs]
        ridge = noise * np.sqrt(len(x)) * np.eye(features.shape[1])
        span, triangle = scipy.linalg.qr(np.r_[features, ridge], mode="economic")
        span = span[: len(x)]
        output = scipy.linalg.solve_triangular(triangle, span.T @ y)
        residual = y - features @ output
        loss = np.sum(residual**2) + np.sum((ridge @ output) ** 2)
        return loss, output, residual, features, span

    loss, output, residual, features, span = solve(hidden)
    damping = 1e-3
    for _ in range(iterations):
        if np.sum(residual**2, -1).max() < goal or damping > _MOST_DAMPING:
            break
        slopes = (inputs[:, :, None] * (1 - features[:, None, :width] ** 2)).reshape(len(x), -1)
        weights = np.tile(output[:width], (inputs.shape[1], 1))
        gradient = np.sum((slopes.T @ residual) * weights, -1)
        slopes -= span @ (span.T @ slopes)
        curvature = (slopes.T @ slopes) * (weights @ weights.T)
        scale = np.trace(curvature) / len(curvature) * np.eye(len(curvature))
        while damping <= _MOST_DAMPING:
            step = np.linalg.solve(curvature + damping * scale, gradient).reshape(hidden.shape)
            trial = solve(hidden + step)
            if trial[0] < loss:
                hidden = hidden + step
                loss, output, residual, features, span = trial
                damping = max(damping / 4, 1e-12)
                break
            damping *= 4
    return Regression(hidden, output)
