"""The dependence between a prior's two mass parameters, where one limits the other."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.errors import InputError
from tfpercival.priors.marginals import Interpolate, Marginal
from tfpercival.priors.masses import COMPONENTS, RATIOS, chirp_mass_limits

Limits = Callable[[Tensor], tuple[Tensor, Tensor]]


@dataclass(frozen=True, eq=False)
class MassDependence:
    """The second mass parameter lies within `limits` of the first.

    Attributes:
        first: The first one's distribution once that is required.
        second: The second one's distribution before it is.
        log_share: The log of the share of independent draws that pass.
    """

    names: tuple[str, str]
    limits: Limits
    first: Marginal
    second: Marginal
    log_share: float

    def allows(self, values: Mapping[str, FloatArray]) -> np.ndarray:
        low, high = self.limits(values[self.names[0]])
        return np.asarray(
            (values[self.names[1]] >= low * (1 - 1e-12))
            & (values[self.names[1]] <= high * (1 + 1e-12))
        )

    def from_unit(self, unit: Mapping[str, Tensor], interpolate: Interpolate) -> dict[str, Tensor]:
        first = self.first.quantile(unit[self.names[0]], interpolate)
        low, high = (self.second.cdf(limit, interpolate) for limit in self.limits(first))
        second = self.second.quantile(low + unit[self.names[1]] * (high - low), interpolate)
        return dict(zip(self.names, (first, second), strict=True))


def link_masses(
    marginals: Mapping[str, Marginal],
    fixed: Mapping[str, float],
    constraints: Mapping[str, tuple[float, float]],
) -> MassDependence | None:
    """The link that constraints, or the order of the component masses, impose."""
    if constraints:
        ratio = next((name for name in RATIOS if name in marginals), None)
        if ratio is None or "chirp_mass" not in marginals or set(constraints) - set(COMPONENTS):
            raise InputError(
                f"{', '.join(constraints)}: a Constraint can bound only mass_1 and mass_2, in a "
                "prior in which chirp_mass and a mass ratio vary."
            )
        bounds = marginals["chirp_mass"].bounds
        return _link(
            (ratio, "chirp_mass"),
            marginals,
            lambda value: chirp_mass_limits({ratio: value}, constraints, bounds),
        )
    ranges = {name: marginal.bounds for name, marginal in marginals.items()} | {
        k: (v, v) for k, v in fixed.items()
    }
    if not set(COMPONENTS) <= set(ranges) or ranges["mass_1"][0] >= ranges["mass_2"][1]:
        return None
    if ranges["mass_1"][1] <= ranges["mass_2"][0] or set(COMPONENTS) & set(fixed):
        raise InputError(
            f"mass_1 is the heavier mass, but it goes down to {ranges['mass_1'][0]:g} "
            f"while mass_2 goes up to {ranges['mass_2'][1]:g}."
        )
    return _link(
        ("mass_1", "mass_2"), marginals, lambda heavier: (0 * heavier, heavier), ranges["mass_2"][0]
    )


def _link(
    names: tuple[str, str], marginals: Mapping[str, Marginal], limits: Limits, least: float = 0.0
) -> MassDependence:
    first, second = (marginals[name] for name in names)
    grid = np.linspace(max(first.bounds[0], least), first.bounds[1], 2**14)
    low, high = (second.cdf(limit) for limit in limits(grid))
    # A node at which nothing is allowed cannot be sampled, unless it is exactly the edge.
    grid, room = grid[high >= low], (high - low)[high >= low]
    possible = np.flatnonzero(room > 0)
    if len(possible) < 2:
        raise InputError(
            f"The bounds on mass_1 and mass_2 leave nothing of the ranges of {' and '.join(names)}."
        )
    kept = slice(0 if least else possible[0], possible[-1] + 1)
    grid, room = grid[kept], room[kept]
    shares = np.diff(first.cdf(grid)) * (room[1:] + room[:-1]) / 2
    return MassDependence(
        names,
        limits,
        Marginal.tabulate(grid, np.r_[0, np.cumsum(shares)], names[0]),
        second,
        float(np.log(shares.sum())),
    )
