"""One-dimensional priors, held as tables so that they can be stored as JSON."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.errors import InputError

Interpolate = Callable[[Tensor, FloatArray, FloatArray], Tensor]

# An unbounded distribution is cut where this much of it lies beyond.
TAIL = 1e-7
# A table has this many nodes evenly spaced in value, and as many evenly spaced in probability.
NODES = 400
_FINE_GRID = 2**16


@dataclass(frozen=True, eq=False)
class Marginal:
    """A distribution whose CDF is linear between nodes. Two nodes make it uniform."""

    nodes: FloatArray
    cumulative: FloatArray
    label: str = "Uniform"

    @classmethod
    def uniform(cls, low: float, high: float) -> "Marginal":
        return cls(np.array([low, high], float), np.array([0.0, 1.0]))

    @classmethod
    def tabulate(cls, grid: FloatArray, cumulative: FloatArray, label: str) -> "Marginal":
        """Thin a finely sampled, unnormalised CDF to a table."""
        if (
            not 0 < cumulative[-1] - cumulative[0] < np.inf
            or np.any(np.diff(cumulative) < -1e-9 * cumulative[-1])
            or np.any(np.diff(grid) <= 0)
        ):
            raise InputError(f"{label} has no usable density between {grid[0]:g} and {grid[-1]:g}.")
        cumulative = np.maximum.accumulate(cumulative - cumulative[0])
        cumulative = cumulative / cumulative[-1]
        by_probability = np.searchsorted(cumulative, np.linspace(0, 1, NODES)[1:-1])
        by_value = np.searchsorted(grid, np.linspace(grid[0], grid[-1], NODES)[:-1])
        if 0 < 30 * grid[0] < grid[-1]:  # The small end of a wide range needs small cells.
            by_value = np.r_[
                by_value, np.searchsorted(grid, np.geomspace(grid[0], grid[-1], NODES)[:-1])
            ]
        keep = np.unique(np.r_[by_probability, by_value, len(grid) - 1])
        return cls(grid[keep], cumulative[keep], label)

    @classmethod
    def from_density(
        cls, density: Callable[[FloatArray], FloatArray], low: float, high: float, label: str
    ) -> "Marginal":
        """Tabulate an unnormalised density between two bounds."""
        grid = np.linspace(low, high, _FINE_GRID)
        return cls.tabulate(grid, cumulative_trapezoid(density(grid), grid, initial=0), label)

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.nodes[0]), float(self.nodes[-1])

    @property
    def is_uniform(self) -> bool:
        return len(self.nodes) == 2

    def quantile(self, probability: Tensor, interpolate: Interpolate = np.interp) -> Tensor:
        if self.is_uniform:
            return self.nodes[0] + probability * (self.nodes[1] - self.nodes[0])
        return interpolate(probability, self.cumulative, self.nodes)

    def cdf(self, value: Tensor, interpolate: Interpolate = np.interp) -> Tensor:
        return interpolate(value, self.nodes, self.cumulative)

    @property
    def log_densities(self) -> FloatArray:
        """The log density in each cell between nodes."""
        with np.errstate(divide="ignore"):
            return np.log(np.diff(self.cumulative) / np.diff(self.nodes))

    def log_prob(self, value: FloatArray) -> FloatArray:
        cell = np.searchsorted(self.nodes[1:-1], value)
        inside = (value >= self.nodes[0]) & (value <= self.nodes[-1])
        return np.where(inside, self.log_densities[cell], -np.inf)

    def to_json(self) -> Any:
        if self.is_uniform:
            return list(self.bounds)
        return {"label": self.label, "nodes": self.nodes.tolist(), "cdf": self.cumulative.tolist()}


@dataclass(frozen=True)
class Constraint:
    """Bounds on `mass_1` or `mass_2`, in a prior that is stated in chirp mass and a mass ratio."""

    low: float
    high: float

    def to_json(self) -> Any:
        return {"constraint": [self.low, self.high]}


def as_marginal(name: str, value: Any) -> Marginal | Constraint | float:
    """Interpret a number, a pair, a TFP distribution or a stored table."""
    if isinstance(value, Marginal):
        return value
    if isinstance(value, dict) and set(value) == {"constraint"}:
        value = Constraint(*value["constraint"])
    if isinstance(value, Constraint):
        as_marginal(name, (value.low, value.high))
        return Constraint(float(value.low), float(value.high))
    if isinstance(value, dict) and set(value) == {"label", "nodes", "cdf"}:
        return Marginal(np.array(value["nodes"]), np.array(value["cdf"]), value["label"])
    if hasattr(value, "event_shape") and hasattr(value, "log_prob"):
        return _from_distribution(name, value)
    if not isinstance(value, tuple | list | np.ndarray):
        return _number(name, value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return _number(name, value.item())
    if len(value) != 2:
        raise InputError(f"{name} needs two bounds, (low, high), but has {len(value)}: {value!r}.")
    low, high = (_number(name, bound) for bound in value)
    if low > high:
        raise InputError(f"The bounds of {name} are reversed: {low:g} is above {high:g}.")
    if low == high:
        raise InputError(f"The bounds of {name} are equal. To fix it, write {name}={low:g}.")
    return Marginal.uniform(low, high)


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(
            f"{name} must be a number, a (low, high) pair or a TFP distribution, not {value!r}."
        )
    if not abs(float(value)) < np.inf:
        raise InputError(f"{name} must be finite, not NaN or infinite: {value}.")
    return float(value)


def _from_distribution(name: str, distribution: Any) -> Marginal:
    label = type(distribution).__name__
    if list(distribution.event_shape) or list(distribution.batch_shape):
        raise InputError(f"{name} needs a scalar distribution, but this {label} has a shape.")
    dtype = distribution.dtype.as_numpy_dtype
    draws = np.sort(np.asarray(distribution.sample(_FINE_GRID, seed=(0, 0)), float))
    if not np.isfinite(draws).all() or draws[0] == draws[-1]:
        raise InputError(f"The {label} given for {name} draws NaN, infinity or only one value.")
    if np.all(draws == np.round(draws)) and len(np.unique(draws)) < len(draws) / 16:
        raise InputError(f"{name} needs a continuous distribution, but {label} is discrete.")

    def evaluate(method: str, values: Any) -> FloatArray:
        return np.asarray(getattr(distribution, method)(np.asarray(values, dtype)), float)

    low, high = (_bound(distribution, evaluate, draws, side) for side in (0, 1))
    if label == "Uniform":
        return Marginal.uniform(low, high)
    grid = np.unique(np.r_[np.linspace(low, high, _FINE_GRID), np.clip(draws, low, high)])
    # Integrating the density avoids a float32 CDF, which has no precision in the upper tail.
    density = np.nan_to_num(evaluate("prob", (grid[1:] + grid[:-1]) / 2), posinf=0)
    return Marginal.tabulate(grid, np.r_[0, np.cumsum(density * np.diff(grid))], label)


def _bound(
    distribution: Any, evaluate: Callable[[str, Any], FloatArray], draws: FloatArray, side: int
) -> float:
    """The lower (side 0) or upper (side 1) end of the support, or of all but its tail."""
    dtype = distribution.dtype.as_numpy_dtype
    declared = distribution.parameters.get(("low", "high")[side])
    if declared is None:
        try:
            onto_support = distribution.experimental_default_event_space_bijector()
            declared = onto_support.forward(dtype((-np.inf, np.inf)[side]))
        except (NotImplementedError, AttributeError):
            declared = np.inf
    # The shortest decimal undoes float32 rounding, so that a bound of 0.2 stays 0.2.
    edge = float(str(dtype(declared)))
    last, median = draws[-side], np.median(draws)
    outwards = last + (last - median) * np.r_[0, np.geomspace(1e-4, 1e3, 2000)]
    if np.isfinite(edge) and (edge != 0 or abs(last) < 0.1 * abs(median)):
        return edge
    with np.errstate(all="ignore"):
        density = np.nan_to_num(evaluate("prob", outwards), posinf=0)
    beyond = np.cumsum((density[:-1] * abs(np.diff(outwards)))[::-1])[::-1]
    cut = float(outwards[min(np.sum(beyond > TAIL), len(beyond))])
    return edge if np.isfinite(edge) and (cut - edge) * (last - edge) <= 0 else cut
