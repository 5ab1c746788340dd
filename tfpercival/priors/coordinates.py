"""The choice of the unit cube's coordinates: which they are, their order and their bounds.

Where both masses vary, the cube states them as a chirp mass and a mass ratio, however the prior
states them. Throughout, `parameters` are the names whose posterior is wanted, and `binary` and
`smooth` are as in `UnitCube`.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.priors.binary import complete, covering_draws
from tfpercival.priors.masses import COMPONENTS, MASS_NAMES, MASS_PAIRS, RATIOS, Bounds
from tfpercival.priors.names import in_chain_order, unknown_name
from tfpercival.priors.prior import Prior


def masses_among(names: Iterable[str]) -> set[str]:
    """Those of `names` that are masses or mass ratios."""
    return set(names) & set(MASS_NAMES)


def check_parameters(prior: Prior, parameters: Sequence[str], binary: bool) -> None:
    """Refuse `parameters` unless they can be the leading coordinates of a cube over `prior`."""
    if not parameters or len(set(parameters)) < len(parameters):
        raise InputError(f"parameters must be distinct names, not {list(parameters)}.")
    stated = masses_among(prior.parameters)
    derived = MASS_NAMES if binary and len(stated) == 2 else ()
    for name in parameters:
        if name in prior.fixed:
            raise InputError(f"{name} is fixed in the prior, so it has no posterior.")
        if name not in (*prior.parameters, *derived):
            raise unknown_name(name, dict.fromkeys((*prior.parameters, *derived)))
    wanted = {name for name in parameters if name in derived}
    lone_component = len(wanted) == 1 and wanted <= set(COMPONENTS) - stated
    if lone_component or (len(wanted) > 1 and wanted not in MASS_PAIRS):
        raise InputError(
            f"The masses among parameters cannot be {', '.join(sorted(wanted))}. Ask for "
            "chirp_mass, one mass ratio, both of these, or both mass_1 and mass_2."
        )


def ratio_coordinate(
    prior: Prior, parameters: Sequence[str], binary: bool, smooth: bool
) -> str | None:
    """The mass ratio that joins the chirp mass, or `None` if the masses stay as in the prior.

    They stay unless both vary, and also if one component mass is wanted without the other.

    The smooth choice is the asymmetry, sqrt(1 - 4 eta), because unequal spins add terms in it to
    the phase. If the spins are fixed and equal, a prior in eta itself can keep it.
    """
    wanted = masses_among(parameters)
    lone_component = len(wanted) == 1 and wanted <= set(COMPONENTS)
    if not binary or len(masses_among(prior.parameters)) != 2 or lone_component:
        return None
    if not smooth:
        return next((n for n in (*parameters, *prior.parameters) if n in RATIOS), "mass_ratio")
    chi_1, chi_2 = (prior.bounds(name) if name in prior else (0, 0) for name in ("chi_1", "chi_2"))
    equal_spins = len({*chi_1, *chi_2}) == 1
    keeps_eta = equal_spins and "symmetric_mass_ratio" in prior
    return "symmetric_mass_ratio" if keeps_eta else "asymmetry"


def coordinate_names(
    prior: Prior, parameters: Sequence[str], ratio: str | None, binary: bool
) -> tuple[str, ...]:
    """The coordinates: first those that fix `parameters`, then the rest, each in chain order."""
    names = list(prior.parameters)
    leading = set(parameters)
    if ratio is not None:
        names = [ratio, "chirp_mass", *(name for name in names if name not in MASS_NAMES)]
        wanted = masses_among(parameters)
        if wanted - {"chirp_mass"}:
            leading.add(ratio)
        if len(wanted) == 2:
            leading.add("chirp_mass")
    if binary:
        names = in_chain_order(names)
    return tuple(sorted(names, key=lambda name: name not in leading))


def widest_bounds(prior: Prior, names: Sequence[str], binary: bool) -> dict[str, Bounds]:
    """The lowest and highest value of each coordinate, anywhere in the prior.

    Masses are monotonic in one another, so the prior's corners hold the extremes. The corners
    also serve for a ratio or a component that the prior states, as the other mass may narrow it.
    """
    bounds = {name: prior.bounds(name) for name in names if name in prior}
    if binary:
        corner_count = 2 ** len(prior.parameters)
        corners = complete(covering_draws(prior, corner_count, np.random.default_rng(0)))
        for name in names:
            if name not in bounds or name in (*COMPONENTS, *RATIOS):
                bounds[name] = float(corners[name].min()), float(corners[name].max())
    return bounds
