"""The prior over source parameters."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tfpercival.core.arrays import FloatArray, Tensor, generator, whole_number
from tfpercival.core.errors import InputError
from tfpercival.priors.marginals import Constraint, Interpolate, Marginal, as_marginal
from tfpercival.priors.mass_dependence import mass_dependence
from tfpercival.priors.names import PHYSICAL_RANGES, PhysicalRange, unknown_name


class Prior:
    """Independent priors, one for each named parameter.

    Each value is a number (fixed), a `(low, high)` pair (uniform) or a scalar TFP distribution.
    Only the masses may depend on one another: `mass_1` is never below `mass_2`, and a `Constraint`
    can bound either.

    Attributes:
        parameters: Names of the parameters that vary, in the order given.
        marginals: The distribution of each of those, before one mass limits the other.
        fixed: Values of the others.
        constraints: The bounds that each `Constraint` sets.
        log_allowed_share: The log of the share of the marginals' product that the masses allow.
    """

    def __init__(self, /, **parameters: Any) -> None:
        given = {name: as_marginal(name, value) for name, value in parameters.items()}
        self._given = given
        self._entries = {k: v for k, v in given.items() if not isinstance(v, Constraint)}
        self.marginals = {k: v for k, v in given.items() if isinstance(v, Marginal)}
        self.fixed = {k: v for k, v in given.items() if isinstance(v, float)}
        constraints = {k: v for k, v in given.items() if isinstance(v, Constraint)}
        self.constraints = {name: (each.low, each.high) for name, each in constraints.items()}
        self.parameters = tuple(self.marginals)
        # A host galaxy's position is a prior in itself, to which a model adds the rest.
        if not self.parameters and set(self.fixed) != {"ra", "dec"}:
            raise InputError("A prior needs a parameter that varies: give one a (low, high) pair.")
        for name in self._entries:
            _check_physical(name, *self.bounds(name))
        self._dependence = mass_dependence(self.marginals, self.fixed, self.constraints)
        self.log_allowed_share = self._dependence.log_share if self._dependence else 0.0

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __eq__(self, other: object) -> bool:
        """Whether the entries agree, and so does the order of the columns that they give."""
        if not isinstance(other, Prior):
            return False
        return self.parameters == other.parameters and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash(frozenset(self._entries))

    def __repr__(self) -> str:
        entries = [f"{name}={describe(entry)}" for name, entry in self.to_json().items()]
        return f"Prior({', '.join(entries)})"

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
        total = np.sum([self.marginals[name].log_prob(values[name]) for name in values], axis=0)
        if self._dependence is None:
            return np.asarray(total)
        with np.errstate(all="ignore"):
            allowed = self._dependence.allows(values)
            return np.where(allowed, total - self.log_allowed_share, -np.inf)

    def from_unit(
        self, unit: Iterable[Tensor], interpolate: Interpolate = np.interp
    ) -> dict[str, Tensor]:
        """Map D rows of uniform deviates to the value of every parameter, fixed ones included.

        Args:
            unit: Shape (D, n), in the order of `parameters`.
            interpolate: `numpy.interp` for arrays, or `cube.interpolate` for tensors.
        """
        rows = dict(zip(self.parameters, unit, strict=True))
        values = {name: self.marginals[name].quantile(rows[name], interpolate) for name in rows}
        if self._dependence is not None:
            values |= self._dependence.from_unit(rows, interpolate)
        return self.with_fixed(values)

    def with_fixed(self, values: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Add the fixed parameters to `values`, in the same shape."""
        zero = 0 * next(iter(values.values()))
        return {**{name: zero + value for name, value in self.fixed.items()}, **values}

    def flattened(self) -> "Prior":
        """The uniform prior with the same support."""
        return Prior(**self._given | {name: self.bounds(name) for name in self.parameters})

    def with_entries(self, entries: Mapping[str, Any]) -> "Prior":
        """A prior of these entries, which keeps whatever else this one's file stated."""
        return Prior(**entries)

    def to_json(self) -> dict[str, Any]:
        """Plain data from which `Prior(**data)` makes the same prior."""
        return {k: v if isinstance(v, float) else v.to_json() for k, v in self._given.items()}


def describe(entry: Any) -> str:
    """A short text for one entry of `Prior.to_json`."""
    if isinstance(entry, dict) and "constraint" in entry:
        return f"Constraint{describe(entry['constraint'])}"
    if isinstance(entry, dict):
        return f"{entry['label']}({entry['nodes'][0]:g} to {entry['nodes'][-1]:g})"
    if isinstance(entry, list):
        low, high = entry
        return f"({low:g}, {high:g})"
    return f"{entry:g}"


def _check_physical(name: str, low: float, high: float) -> None:
    """Refuse bounds that leave the physical range of a name in the registry."""
    physical = PHYSICAL_RANGES.get(name, PhysicalRange())
    too_low = low < physical.low or (low == physical.low and not physical.includes_low)
    if too_low or high > physical.high:
        given = f"is {low:g}" if low == high else f"runs from {low:g} to {high:g}"
        allowed = f"{'at least' if physical.includes_low else 'above'} {physical.low:g}"
        allowed += f" and at most {physical.high:g}" if np.isfinite(physical.high) else ""
        raise InputError(f"{name} {given}, which is unphysical: it must be {allowed}.")
