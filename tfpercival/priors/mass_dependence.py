"""The dependence between a prior's two mass parameters, where one limits the other.

With a the first of them and b the second, the prior is the product of their marginals, cut to
low(a) <= b <= high(a) and normalised again. With F the CDF of b's marginal,

    p(a, b) = p(a) p(b) / Z,    Z = integral p(a) [F(high(a)) - F(low(a))] da

The integrand over Z is what remains of a's distribution. Drawing a from that, and then b between
its limits, needs no rejection, so uniform deviates map straight to masses.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.errors import InputError
from tfpercival.priors.marginals import Interpolate, Marginal, fine_grid
from tfpercival.priors.masses import COMPONENTS, RATIOS, Bounds, chirp_mass_limits, within

Limits = Callable[[Tensor], tuple[Tensor, Tensor]]
_GRID_SIZE = 2**14  # Z is summed on far more points than the table of the result keeps.


@dataclass(frozen=True, eq=False)
class MassDependence:
    """The mass parameter `second` lies within `limits` of the mass parameter `first`.

    Attributes:
        first_marginal: The first one's distribution once that is required.
        second_marginal: The second one's distribution before it is.
        log_share: ln Z, the log of the share of independent draws that pass.
    """

    first: str
    second: str
    limits: Limits
    first_marginal: Marginal
    second_marginal: Marginal
    log_share: float

    def allows(self, values: Mapping[str, FloatArray]) -> np.ndarray:
        """Whether the second parameter is within its limits, in the shape of each value."""
        return np.asarray(within(values[self.second], self.limits(values[self.first])))

    def from_unit(self, unit: Mapping[str, Tensor], interpolate: Interpolate) -> dict[str, Tensor]:
        """Both parameters (n,), from a uniform deviate (n,) under the name of each."""
        first = self.first_marginal.quantile(unit[self.first], interpolate)
        low, high = (self.second_marginal.cdf(limit, interpolate) for limit in self.limits(first))
        second = self.second_marginal.quantile(low + unit[self.second] * (high - low), interpolate)
        return {self.first: first, self.second: second}


def mass_dependence(
    marginals: Mapping[str, Marginal], fixed: Mapping[str, float], constraints: Mapping[str, Bounds]
) -> MassDependence | None:
    """The dependence that constraints, or the order of the component masses, impose, if any."""
    if constraints:
        return _from_constraints(marginals, constraints)
    return _from_mass_order(marginals, fixed)


def _from_constraints(
    marginals: Mapping[str, Marginal], constraints: Mapping[str, Bounds]
) -> MassDependence:
    """Bounds on the component masses limit the chirp mass at each mass ratio."""
    ratio = next((name for name in RATIOS if name in marginals), None)
    if ratio is None or "chirp_mass" not in marginals or set(constraints) - set(COMPONENTS):
        raise InputError(
            f"{', '.join(constraints)}: a Constraint can bound only mass_1 and mass_2, in a "
            "prior in which chirp_mass and a mass ratio vary."
        )

    def limits(value: Tensor) -> tuple[Tensor, Tensor]:
        return chirp_mass_limits({ratio: value}, constraints, marginals["chirp_mass"].bounds)

    return _tabulate(ratio, "chirp_mass", marginals, limits)


def _from_mass_order(
    marginals: Mapping[str, Marginal], fixed: Mapping[str, float]
) -> MassDependence | None:
    """`mass_2` is at most `mass_1`, which matters only where their ranges overlap."""
    bounds = {name: marginal.bounds for name, marginal in marginals.items()}
    bounds |= {name: (value, value) for name, value in fixed.items()}
    if not set(COMPONENTS) <= set(bounds):
        return None
    low_1, high_1 = bounds["mass_1"]
    low_2, high_2 = bounds["mass_2"]
    if low_1 >= high_2:
        return None
    if high_1 <= low_2 or set(COMPONENTS) & set(fixed):
        raise InputError(
            f"mass_1 is the heavier mass, but it goes down to {low_1:g} "
            f"while mass_2 goes up to {high_2:g}."
        )
    return _tabulate("mass_1", "mass_2", marginals, lambda mass_1: (0 * mass_1, mass_1), low_2)


def _tabulate(
    first: str, second: str, marginals: Mapping[str, Marginal], limits: Limits, edge: float = 0.0
) -> MassDependence:
    """Sum Z along `first` by the trapezium rule. The partial sums are that parameter's new CDF.

    A grid point at which nothing is allowed cannot be sampled, so those at the ends are dropped,
    unless the first is exactly the edge.

    Args:
        edge: The value of `first` below which nothing is allowed, or 0 if that is not known.
    """
    lowest, highest = marginals[first].bounds
    grid = fine_grid(max(lowest, edge), highest, _GRID_SIZE)
    low, high = (marginals[second].cdf(limit) for limit in limits(grid))
    grid = grid[high >= low]
    allowed = (high - low)[high >= low]
    possible = np.flatnonzero(allowed > 0)
    if len(possible) < 2:
        raise InputError(
            f"The bounds on mass_1 and mass_2 leave nothing of the ranges of {first} and {second}."
        )
    kept = slice(0 if edge else possible[0], possible[-1] + 1)
    grid = grid[kept]
    allowed = allowed[kept]
    shares = np.diff(marginals[first].cdf(grid)) * (allowed[1:] + allowed[:-1]) / 2
    remaining = Marginal.tabulate(grid, np.r_[0, np.cumsum(shares)], first)
    log_share = float(np.log(shares.sum()))
    return MassDependence(first, second, limits, remaining, marginals[second], log_share)
