"""The unit cube in which networks and samplers see a prior's parameters."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.errors import InputError
from tfpercival.priors import masses
from tfpercival.priors.binary import SHIFTS, complete, covering_draws, has_component_masses
from tfpercival.priors.names import unknown_name
from tfpercival.priors.prior import Prior

# Loosely measured coordinates come first, so that the chain of conditionals ends with the sharp
# ones, which the phase fixes once the others are known.
_CHAIN_ORDER = (
    "asymmetry",
    *masses.RATIOS,
    "chi_2",
    "chi_1",
    "mass_2",
    "mass_1",
    "chirp_mass",
    *SHIFTS,
)
# Samples stay this far inside the cube, so that rounding never puts one outside the prior.
MARGIN = 1e-9
# A point this far outside is taken to lie on the edge: conversions between masses round.
_ROUNDING = 1e-12


class UnitCube:
    """An invertible map from the parameters that vary to the unit cube.

    The first D coordinates fix `parameters`. The others are marginalised.

    Args:
        prior: The prior whose support the cube covers.
        parameters: The D names whose posterior is wanted.
        binary: Whether names have their physical meaning, so that masses can be converted.
        smooth: Use coordinates in which a waveform's phase is smooth: log chirp mass, and the
            asymmetry in place of a mass ratio.
    """

    def __init__(
        self, prior: Prior, parameters: Sequence[str], *, binary: bool, smooth: bool = False
    ) -> None:
        self.prior, self.parameters, self.binary = prior, tuple(parameters), binary
        self.smooth = smooth and binary
        self._check_parameters()
        wanted = [name for name in self.parameters if name in masses.MASS_NAMES]
        self._converts = binary and len(set(prior.parameters) & set(masses.MASS_NAMES)) == 2
        if len(wanted) == 1 and wanted[0] in masses.COMPONENTS:
            self._converts = False
        # Component masses bound the chirp mass differently at each mass ratio.
        self._sheared = self._converts and (has_component_masses(prior) or bool(prior.constraints))
        self._sheared &= wanted != ["chirp_mass"]
        names = list(prior.parameters)
        leading = set(self.parameters)
        if self._converts:
            ratio = self._ratio_coordinate(wanted)
            names = [ratio, "chirp_mass", *(n for n in names if n not in masses.MASS_NAMES)]
            leading |= {ratio} if set(wanted) - {"chirp_mass"} else set()
            leading |= {"chirp_mass"} if len(wanted) == 2 else set()
        if binary:
            names.sort(
                key=lambda n: _CHAIN_ORDER.index(n) if n in _CHAIN_ORDER else len(_CHAIN_ORDER)
            )
        self.names = tuple(sorted(names, key=lambda name: name not in leading))
        self._limits = self._find_limits()

    def _check_parameters(self) -> None:
        if not self.parameters or len(set(self.parameters)) < len(self.parameters):
            raise InputError(f"parameters must be distinct names, not {list(self.parameters)}.")
        own = [name for name in self.prior.parameters if name in masses.MASS_NAMES]
        derived = masses.MASS_NAMES if self.binary and len(own) == 2 else ()
        for name in self.parameters:
            if name in self.prior.fixed:
                raise InputError(f"{name} is fixed in the prior, so it has no posterior.")
            if name not in (*self.prior.parameters, *derived):
                raise unknown_name(name, dict.fromkeys((*self.prior.parameters, *derived)))
        wanted = {name for name in self.parameters if name in derived}
        lone_component = len(wanted) == 1 and wanted <= set(masses.COMPONENTS) - set(own)
        if lone_component or (len(wanted) > 1 and wanted not in masses.MASS_PAIRS):
            raise InputError(
                f"The masses among parameters cannot be {', '.join(sorted(wanted))}. Ask for "
                "chirp_mass, one mass ratio, both of these, or both mass_1 and mass_2."
            )

    def _ratio_coordinate(self, wanted: list[str]) -> str:
        if not self.smooth:
            return next((n for n in (*wanted, *self.prior.parameters) if n in masses.RATIOS),
                        "mass_ratio")  # fmt: skip
        spins = [self.prior.bounds(n) if n in self.prior else (0, 0) for n in ("chi_1", "chi_2")]
        # Unequal spins add terms in sqrt(1 - 4 eta) to the phase.
        equal_spins = len({*spins[0], *spins[1]}) == 1
        in_eta = equal_spins and "symmetric_mass_ratio" in self.prior
        return "symmetric_mass_ratio" if in_eta else "asymmetry"

    def _find_limits(self) -> dict[str, tuple[float, float]]:
        # Masses are monotonic in one another, so the prior's corners hold the extremes.
        count = 2 ** len(self.prior.parameters)
        limits = {n: self.prior.bounds(n) for n in self.names if n in self.prior}
        if self.binary:
            corners = complete(covering_draws(self.prior, count, np.random.default_rng(0)))
            for name in self.names:
                if name not in limits or name in (*masses.COMPONENTS, *masses.RATIOS):
                    limits[name] = float(corners[name].min()), float(corners[name].max())
        return limits

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return len(self.names)

    def _range(self, name: str, values: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The bounds of a coordinate, as logarithms where `_is_log`."""
        low, high = (tf.constant(limit, tf.float64) for limit in self._limits[name])
        if name == "chirp_mass" and self._sheared:
            components = self.prior.constraints or {
                n: self.prior.bounds(n) for n in masses.COMPONENTS
            }
            low, high = masses.chirp_mass_limits(values, components, self._limits[name])
            high = tf.maximum(high, low * (1 + 1e-14))
        return (tf.math.log(low), tf.math.log(high)) if self._is_log(name) else (low, high)

    def chirp_mass_window(self, places: FloatArray) -> tuple[str, FloatArray] | None:
        """The ratio on which the chirp mass's bounds depend, if any, and the bounds (2, n).

        They are taken at `places` (n,) along that coordinate, and scaled to the widest range.
        """
        if not self._sheared:
            return None
        ratio = next(name for name in self.names if name in (*masses.RATIOS, "asymmetry"))
        low, high = self._limits[ratio]
        bounds = np.array(
            self._range("chirp_mass", {ratio: tf.constant(low + places * (high - low))})
        )
        return ratio, (bounds - bounds.min()) / np.ptp(bounds)

    def _is_log(self, name: str) -> bool:
        return self.smooth and name == "chirp_mass"

    def _with_masses(self, values: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Add the masses that `values` fix."""
        given = set(values) & {*masses.MASS_NAMES, "asymmetry"}
        if not self._converts or given <= {"chirp_mass"}:
            return dict(values)
        if len(given) > 1:
            return masses.with_all_masses(values)
        ratios = masses.with_all_masses({**values, "chirp_mass": 1.0})
        return {**values, **{name: ratios[name] for name in (*masses.RATIOS, "asymmetry")}}

    def encode(self, values: Mapping[str, Tensor], size: int | None = None) -> Tensor:
        """The first `size` coordinates (..., size) of named float64 values."""
        values = self._with_masses(values)
        columns = []
        for name in self.names[:size]:
            low, high = self._range(name, values)
            value = tf.math.log(values[name]) if self._is_log(name) else values[name]
            columns.append((value - low) / (high - low))
        return tf.stack(columns, -1)

    def decode(self, x: Tensor) -> dict[str, Tensor]:
        """The named values that the leading coordinates `x` (..., size) fix."""
        values: dict[str, Tensor] = {}
        for index, name in enumerate(self.names[: x.shape[-1]]):
            low, high = self._range(name, values)
            value = low + x[..., index] * (high - low)
            values[name] = tf.exp(value) if self._is_log(name) else value
        return self._with_masses(values)

    def log_jacobian(self, values: Mapping[str, Tensor], names: Sequence[str]) -> Tensor:
        """log |d coordinates / d names|, where `names` fix as many leading coordinates."""
        values = self._with_masses(values)
        coordinates = self.names[: len(names)]
        total = tf.zeros_like(values[names[0]])
        for name in coordinates:
            low, high = self._range(name, values)
            total -= tf.math.log((high - low) * (values[name] if self._is_log(name) else 1.0))
        if self._converts and "asymmetry" in values:
            ours, theirs = (masses.volume_element(set(n), values) for n in (coordinates, names))
            total += tf.math.log(ours / theirs)
        return total

    def to_parameters(self, x: Tensor) -> Tensor:
        """`parameters` (..., D) at the leading coordinates `x` (..., D)."""
        values = self.decode(tf.clip_by_value(tf.cast(x, tf.float64), MARGIN, 1 - MARGIN))
        return tf.stack([values[name] for name in self.parameters], -1)

    def from_parameters(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """Coordinates of `parameters` (..., D), and a log Jacobian that is -inf outside."""
        values = dict(zip(self.parameters, tf.unstack(theta, axis=-1), strict=True))
        x = self.encode(values, len(self.parameters))
        inside = tf.reduce_all((x >= -_ROUNDING) & (x <= 1 + _ROUNDING), -1)
        if self.binary and "symmetric_mass_ratio" in values:
            inside &= values["symmetric_mass_ratio"] <= 0.25
        log_jacobian = self.log_jacobian(values, self.parameters)
        x = tf.where(inside[..., None], tf.clip_by_value(x, 0, 1), 0.5)
        return x, tf.where(inside, log_jacobian, -np.inf)

    @functools.cached_property
    def _traced(self) -> Any:
        spec = tf.TensorSpec([None, len(self.parameters)], tf.float64)
        return tf.function(self.from_parameters, input_signature=[spec], autograph=False)

    def locate(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`from_parameters` for NumPy rows (n, D)."""
        x, log_jacobian = self._traced(theta)
        return x.numpy(), log_jacobian.numpy()

    def values(self, x: FloatArray) -> dict[str, FloatArray]:
        """Every parameter, fixed and derived ones too, at full coordinates `x` (n, size)."""
        decoded = self.decode(tf.constant(np.clip(x, MARGIN, 1 - MARGIN), tf.float64))
        values = self.prior.with_fixed({name: np.asarray(v) for name, v in decoded.items()})
        return complete(values) if self.binary else values

    def log_prior(self, values: Mapping[str, Tensor]) -> Tensor:
        """The prior's log density in the cube, at the values that `decode` gives."""
        prior = self.prior
        total = -self.log_jacobian(values, prior.parameters) - prior.log_allowed_share
        for name, marginal in prior.marginals.items():
            value, (low, high) = tf.convert_to_tensor(values[name]), marginal.bounds
            slack = _ROUNDING * (high - low)
            total += tf.gather(marginal.log_densities, cell_of(value, marginal.nodes))
            total = tf.where((value >= low - slack) & (value <= high + slack), total, -np.inf)
        if has_component_masses(prior):
            total = tf.where(values["mass_1"] >= values["mass_2"], total, -np.inf)
        for name, (low, high) in prior.constraints.items():
            total = tf.where(
                (values[name] >= low * (1 - _ROUNDING)) & (values[name] <= high * (1 + _ROUNDING)),
                total,
                -np.inf,
            )
        return total


def cell_of(x: Tensor, nodes: FloatArray) -> Tensor:
    """The index of the interval between `nodes` that holds each `x` (n,), or of the nearest."""
    if len(nodes) == 2:
        return tf.zeros_like(x, tf.int32)
    return tf.searchsorted(nodes[1:-1], x, side="right")


def interpolate(x: Tensor, nodes: FloatArray, values: FloatArray) -> Tensor:
    """`numpy.interp` for a tensor (n,)."""
    x = tf.clip_by_value(x, nodes[0], nodes[-1])
    cell = cell_of(x, nodes)
    slopes = np.diff(values) / np.maximum(np.diff(nodes), 1e-300)
    return tf.gather(values, cell) + (x - tf.gather(nodes, cell)) * tf.gather(slopes, cell)
