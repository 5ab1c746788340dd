"""The prior over source parameters."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tfpercival.core.arrays import FloatArray, Tensor, generator, whole_number
from tfpercival.core.errors import InputError
from tfpercival.priors.marginals import Constraint, Interpolate, Marginal, as_marginal
from tfpercival.priors.mass_dependence import link_masses
from tfpercival.priors.names import PHYSICAL_RANGES, unknown_name


class Prior:
    """Independent priors, one for each named parameter.

    Each value is a number (fixed), a `(low, high)` pair (uniform) or a scalar TFP distribution.
    Only the masses may depend on one another: `mass_1` is never below `mass_2`, and a `Constraint`
    can bound either.

    Attributes:
        parameters: Names of the parameters that vary, in the order given.
        fixed: Values of the others.
    """

    def __init__(self, /, **parameters: Any) -> None:
        given = {name: as_marginal(name, value) for name, value in parameters.items()}
        self._given = given
        self._entries = {k: v for k, v in given.items() if not isinstance(v, Constraint)}
        self.marginals = {k: v for k, v in given.items() if isinstance(v, Marginal)}
        self.fixed = {k: v for k, v in given.items() if isinstance(v, float)}
        self.constraints = {
            k: (v.low, v.high) for k, v in given.items() if isinstance(v, Constraint)
        }
        self.parameters = tuple(self.marginals)
        if not self.parameters:
            raise InputError("A prior needs a parameter that varies: give one a (low, high) pair.")
        for name in self._entries:
            _check_physical(name, *self.bounds(name))
        self._link = link_masses(self.marginals, self.fixed, self.constraints)
        self.log_allowed_share = self._link.log_share if self._link else 0.0

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash(frozenset(self._entries))

    def __repr__(self) -> str:
        return f"Prior({', '.join(f'{k}={describe(v)}' for k, v in self.to_json().items())})"

    def bounds(self, name: str) -> tuple[float, float]:
        """The lowest and highest value of a parameter."""
        if name not in self._entries:
            raise unknown_name(name, self._entries)
        entry = self._entries[name]
        return entry.bounds if isinstance(entry, Marginal) else (entry, entry)

    def sample(self, count: int, seed: int | None = None) -> FloatArray:
        """Draws of shape (count, D), with the columns of `parameters`."""
        unit = generator(seed).random((len(self.parameters), whole_number(count, "count")))
        values = self.from_unit(unit)
        return np.stack([values[name] for name in self.parameters], -1)

    def log_prob(self, theta: ArrayLike) -> FloatArray:
        """Log density at `theta` (..., D), and -inf outside the prior."""
        theta = np.asarray(theta, float)
        if theta.shape[-1:] != (len(self.parameters),):
            raise InputError(
                f"Expected shape (..., {len(self.parameters)}) for {', '.join(self.parameters)}, "
                f"but got {theta.shape}."
            )
        values = dict(zip(self.parameters, np.moveaxis(theta, -1, 0), strict=True))
        total = np.sum([self.marginals[k].log_prob(v) for k, v in values.items()], axis=0)
        if self._link is None:
            return np.asarray(total)
        with np.errstate(all="ignore"):
            return np.where(self._link.allows(values), total - self.log_allowed_share, -np.inf)

    def from_unit(
        self, unit: Iterable[Tensor], interpolate: Interpolate = np.interp
    ) -> dict[str, Tensor]:
        """Map D rows of uniform deviates to the value of every parameter, fixed ones included."""
        rows = dict(zip(self.parameters, unit, strict=True))
        values = {k: self.marginals[k].quantile(u, interpolate) for k, u in rows.items()}
        if self._link is not None:
            values |= self._link.from_unit(rows, interpolate)
        return self.with_fixed(values)

    def with_fixed(self, values: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Add the fixed parameters to `values`, in the same shape."""
        zero = 0 * next(iter(values.values()))
        return {**{name: zero + value for name, value in self.fixed.items()}, **values}

    def flattened(self) -> "Prior":
        """The uniform prior with the same support."""
        return Prior(**self._given | {name: self.bounds(name) for name in self.parameters})

    def to_json(self) -> dict[str, Any]:
        """Plain data from which `Prior(**data)` makes the same prior."""
        return {k: v if isinstance(v, float) else v.to_json() for k, v in self._given.items()}


def describe(entry: Any) -> str:
    """A short text for one entry of `Prior.to_json`."""
    if isinstance(entry, dict) and "constraint" in entry:
        return f"Constraint{describe(entry['constraint'])}"
    if isinstance(entry, dict):
        return f"{entry['label']}({entry['nodes'][0]:g} to {entry['nodes'][-1]:g})"
    return f"({entry[0]:g}, {entry[1]:g})" if isinstance(entry, list) else f"{entry:g}"


def _check_physical(name: str, low: float, high: float) -> None:
    least, most, closed = PHYSICAL_RANGES.get(name, (-np.inf, np.inf, True))
    if low < least or high > most or (low == least and not closed):
        given = f"is {low:g}" if low == high else f"runs from {low:g} to {high:g}"
        allowed = f"{'at least' if closed else 'above'} {least:g}"
        allowed += f" and at most {most:g}" if np.isfinite(most) else ""
        raise InputError(f"{name} {given}, which is unphysical: it must be {allowed}.")
