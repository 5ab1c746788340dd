"""Training of a one-hidden-layer network to high precision.

A phase of hundreds of radians must be right to a few thousandths, which gradient descent does
not reach. Here the output layer is solved by least squares, and Levenberg-Marquardt moves the
hidden layer on what remains (variable projection, with Kaufman's approximate Jacobian).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from tfpercival.core.arrays import FloatArray

# The output layer is solved as if each activation had this much noise, so that its weights stay
# small enough for float32.
_ACTIVATION_NOISE = 5e-7
_FIRST_DAMPING = 1e-3  # Marquardt's usual start, here relative to the mean curvature.
_LEAST_DAMPING = 1e-12  # Keeps the damped curvature invertible.
_MOST_DAMPING = 1e6  # If even this gives no descent, the fit has stalled.
_DAMPING_FACTOR = 4  # The damping falls by this after a good step, and rises after a bad one.
# With inputs in [-1, 1], these start each unit where tanh is curved, and not yet saturated.
_WEIGHT_SCALE = 0.8
_LARGEST_BIAS = 1.2


@dataclass(frozen=True, eq=False)
class Regression:
    """y = [tanh([x, 1] @ hidden), x, 1] @ output.

    Attributes:
        hidden: Shape (D + 1, W), for D inputs and W hidden units.
        output: Shape (W + D + 1, K), for K outputs.
    """

    hidden: FloatArray
    output: FloatArray

    def __call__(self, x: FloatArray) -> FloatArray:
        inputs = np.c_[x, np.ones(len(x))]
        return np.c_[np.tanh(inputs @ self.hidden), inputs] @ self.output


class _Fit(NamedTuple):
    """A hidden layer with the best output layer for it.

    Attributes:
        features: What the output layer multiplies, shape (n, W + D + 1).
        span: The data's rows of Q in the QR factorisation of features and ridge, in that shape.
        residual: Times each point's scale, shape (n, K).
    """

    hidden: FloatArray
    output: FloatArray
    features: FloatArray
    span: FloatArray
    residual: FloatArray
    loss: float


def fit_regression(
    x: FloatArray,
    y: FloatArray,
    *,
    width: int,
    goal: float,
    iterations: int,
    random: np.random.Generator,
    noise: float = _ACTIVATION_NOISE,
    outliers: float = 0.0,
) -> Regression:
    """Fit a network by Levenberg-Marquardt steps of its hidden layer.

        (C + damping * mean(diag C) * I) step = g

    Here g and C are the gradient and the curvature of `_normal_equations`. The damping falls
    after a step that lowers the loss, and rises until one does.

    Args:
        x: Inputs in [-1, 1], shape (n, D).
        y: Targets, shape (n, K).
        width: The number W of hidden units.
        goal: Stop once no point's squared error, summed over the outputs, reaches this.
        iterations: Stop after this many steps in any case.
        random: Draws the first hidden layer.
        noise: The noise in each activation that the output layer must tolerate.
        outliers: This share of the points, those that fit worst, count for less: in proportion to
            their error, and not to its square.
    """
    inputs = np.c_[x, np.ones(len(x))]
    hidden = random.normal(0, _WEIGHT_SCALE / np.sqrt(x.shape[1]), (inputs.shape[1], width))
    hidden[-1] = random.uniform(-_LARGEST_BIAS, _LARGEST_BIAS, width)
    scales = np.ones((len(x), 1))
    fit = _solve_output(hidden, inputs, y, noise, scales)
    damping = _FIRST_DAMPING
    for _ in range(iterations):
        errors = np.sum((fit.residual / scales) ** 2, -1, keepdims=True)
        if errors.max() < goal or damping > _MOST_DAMPING:
            break
        if outliers:
            scales = np.maximum(errors / np.quantile(errors, 1 - outliers), 1) ** -0.25
            fit = _solve_output(fit.hidden, inputs, y, noise, scales)
        gradient, curvature = _normal_equations(fit, scales * inputs)
        scale = np.trace(curvature) / len(curvature) * np.eye(len(curvature))
        while damping <= _MOST_DAMPING:
            step = np.linalg.solve(curvature + damping * scale, gradient).reshape(hidden.shape)
            trial = _solve_output(fit.hidden + step, inputs, y, noise, scales)
            if trial.loss < fit.loss:
                fit = trial
                damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
                break
            damping *= _DAMPING_FACTOR
    return Regression(fit.hidden, fit.output)


def _solve_output(
    hidden: FloatArray, inputs: FloatArray, y: FloatArray, noise: float, scales: FloatArray
) -> _Fit:
    """The output layer for `inputs` = [x, 1] (n, D + 1), by ridge regression.

        loss = |scales (y - features @ output)|^2 + n noise^2 |output|^2

    QR finds the minimum without squaring the condition number, as the normal equations would.
    """
    features = np.c_[np.tanh(inputs @ hidden), inputs]
    ridge = noise * np.sqrt(len(inputs)) * np.eye(features.shape[1])
    span, triangle = scipy.linalg.qr(np.r_[scales * features, ridge], mode="economic")
    span = span[: len(inputs)]
    output = scipy.linalg.solve_triangular(triangle, span.T @ (scales * y))
    residual = scales * (y - features @ output)
    loss = np.sum(residual**2) + np.sum((ridge @ output) ** 2)
    return _Fit(hidden, output, features, span, residual, loss)


def _normal_equations(fit: _Fit, inputs: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The downhill gradient g (H,) and Gauss-Newton curvature C (H, H) in the hidden weights.

    There are H = (D + 1) W of them. Weight h moves output k at point i by S_ih V_hk, where S
    (n, H) is the slope of its unit's activation and V (H, K) is that unit's output weights. So

        g = sum_k (S^T residual) * V,    C = (P S)^T (P S) * (V V^T),    P = I - span span^T

    with * taken element by element. P removes what the output layer would absorb in any case.
    """
    width = fit.hidden.shape[1]
    tanh_slopes = 1 - fit.features[:, None, :width] ** 2
    slopes = (inputs[:, :, None] * tanh_slopes).reshape(len(inputs), -1)
    weights = np.tile(fit.output[:width], (inputs.shape[1], 1))
    gradient = np.sum((slopes.T @ fit.residual) * weights, -1)
    slopes -= fit.span @ (fit.span.T @ slopes)
    curvature = (slopes.T @ slopes) * (weights @ weights.T)
    return gradient, curvature
