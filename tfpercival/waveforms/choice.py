"""Which `Waveform` a user's argument stands for, and what trying it on one binary shows."""

import contextlib
import inspect
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, rows_of
from tfpercival.core.errors import InputError
from tfpercival.priors.binary import has_tides, tide_names
from tfpercival.priors.spins import as_precessing, is_precessing, with_spin_components
from tfpercival.waveforms.approximants import LALWaveform, without_lal_messages
from tfpercival.waveforms.functions import RowFunction, SourceBySource, SourceModel, Traits
from tfpercival.waveforms.interface import REFERENCE_FREQUENCY, Waveform, WaveformError

# The orders are found from a waveform at this many phases, for a binary that excites all of them.
_PHASES = 12
_SPINS = {"a_1": 0.4, "a_2": 0.3, "phi_12": 1.0, "phi_jl": 2.0}
_TILTS = {"tilt_1": 1.0, "tilt_2": 2.0}
_MASS_RATIO = 0.4
_NODES = 40
# An order is left out if it is this much fainter than the dominant one.
_FAINTEST_ORDER = 1e-3
# A waveform needs its whole grid if a few frequencies alone come out this different.
_MOST_DIFFERENCE = 0.03
# Binaries of one total mass differ in amplitude by far less than this factor.
_OTHER_UNITS = 50.0
# These approximants end the signal where neutron stars would touch, even when given no tides.
_FOR_NEUTRON_STARS = re.compile("Tid|NSBH|EOBNRv[24]T")


def chosen_waveform(choice: Any, is_for_stars: bool) -> Waveform:
    """That of an approximant's name or of a function, for ground-based detectors."""
    if isinstance(choice, str):
        choice = LALWaveform(choice)
    if isinstance(choice, LALWaveform):
        _check_approximant(choice, is_for_stars)
        return choice
    if isinstance(choice, Waveform) and is_precessing(choice.parameters):
        if is_for_stars and not has_tides(choice.parameters):
            raise InputError(f"{choice.label} has no tides, and this model is for neutron stars.")
        return choice
    if not callable(choice):
        raise InputError(
            f"waveform must be True, an approximant's name or a function, not {choice!r}."
        )
    return RowFunction(choice) if _takes_rows(choice) else SourceModel(choice)


def _check_approximant(waveform: LALWaveform, is_for_stars: bool) -> None:
    name = waveform.approximant
    if waveform.reference_frequency != REFERENCE_FREQUENCY:
        raise InputError(f"A ground-based reference frequency is {REFERENCE_FREQUENCY:g} Hz.")
    if _FOR_NEUTRON_STARS.search(name) and not is_for_stars:
        raise InputError(
            f"{name} describes neutron stars, and this model is for black holes. Use ligo-bns."
        )
    if is_for_stars and not _FOR_NEUTRON_STARS.search(name) and not name.startswith("TaylorF2"):
        raise InputError(
            f"{name} has no tides, and this model is for neutron stars. Use an approximant such as "
            "IMRPhenomXAS_NRTidalv3, IMRPhenomD_NRTidalv2 or TaylorF2."
        )


def _takes_rows(function: Callable[..., Any]) -> bool:
    """Whether it is called as function(theta, frequencies), and not with bilby's keywords."""
    signature = inspect.signature(function)
    try:
        signature.bind("theta", "frequencies")
    except TypeError:
        return False
    arguments = signature.parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in arguments.values())
    return not takes_any and "mass_1" not in arguments


def probed(
    waveform: Waveform, like: Parameters, grid: FloatArray, low: float, amplitude: float
) -> Waveform:
    """The waveform with its `Traits`, from a binary with the total mass and the tides of `like`.

    A waveform that cannot be used raises an error here.

    Args:
        grid, low: The data's even grid from zero, and the lowest frequency that is used.
        amplitude: About the largest that the waveform should have there.
    """
    heavier = like["total_mass"].item() / (1 + _MASS_RATIO)
    stated = {"mass_1": heavier, "mass_2": heavier * _MASS_RATIO, "theta_jn": 1.0, "phase": 0.5}
    stated |= _SPINS | _TILTS | {name: like[name].item() for name in tide_names(like)}
    source = with_spin_components({name: np.array([value]) for name, value in stated.items()})
    indices = np.unique(np.searchsorted(grid, np.geomspace(low, grid[-2], _NODES)))
    nodes = grid[indices]
    if isinstance(waveform, SourceBySource):
        waveform = _with_limits(waveform, source, grid, indices)
    if not is_precessing(waveform.parameters):
        source = as_precessing(source)
    turned = rows_of(source, [0] * _PHASES) | {"phase": 2 * np.pi * np.arange(_PHASES) / _PHASES}
    strains = waveform.polarisations(turned, nodes)
    sizes = np.linalg.norm(np.fft.fft(strains, axis=0), axis=(1, 2))
    subject = f"The waveform ({waveform.label})"
    if not (np.isfinite(sizes).all() and sizes.any()):
        raise InputError(f"{subject} gives only zeros, or NaN, for {stated}.")
    if sizes.argmax() != 2:
        raise InputError(
            f"{subject} must depend on phase mainly as exp(2 i phase), as LALSimulation's do."
        )
    ratio = np.abs(strains).max() / amplitude
    if not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
        raise InputError(
            f"{subject} is {ratio:.1g} times as large as it should be. It must give strain in "
            "1/Hz, for masses in solar masses and a distance in Mpc."
        )
    if not isinstance(waveform, SourceBySource):
        return waveform
    found = [m for m in range(1, _PHASES // 2) if sizes[m] > _FAINTEST_ORDER * sizes[2]]
    is_dominant = found == [2] and not waveform.takes_tilts
    if is_dominant:
        cosine = np.cos(stated["theta_jn"])
        expected = np.outer([(1 + cosine**2) / 2, -1j * cosine], waveform.face_on(source, nodes))
        is_dominant = _agree(strains[0], expected, _FAINTEST_ORDER)
    orders = tuple(range(found[0], found[-1] + 1))
    return replace(
        waveform, traits=waveform.traits._replace(orders=orders, is_dominant=is_dominant)
    )


def _with_limits(
    waveform: SourceBySource, source: Parameters, grid: FloatArray, indices: np.ndarray
) -> SourceBySource:
    """The same, with whether it takes tilted spins, and whether it needs the whole grid."""
    low = grid[indices[0]]
    plain = replace(waveform, traits=Traits())
    whole = np.full((1, 2, len(grid)), np.nan, complex)
    with without_lal_messages(), contextlib.suppress(WaveformError):
        whole = plain.on_grid(source, grid, low) if plain.takes_tilts else whole
    takes_tilts = bool(np.isfinite(whole).all())
    if not takes_tilts:
        source = as_precessing(source)
        whole = plain.on_grid(source, grid, low)
    is_pointwise = False
    with without_lal_messages(), contextlib.suppress(WaveformError):
        at_nodes = plain.polarisations(source, grid[indices])
        is_pointwise = _agree(at_nodes, whole[..., indices], _MOST_DIFFERENCE)
    traits = Traits(takes_tilts=takes_tilts, grid=None if is_pointwise else (grid, low))
    return replace(waveform, traits=traits)


def _agree(found: ComplexArray, expected: ComplexArray, share: float) -> bool:
    return bool(np.linalg.norm(found - expected) <= share * np.linalg.norm(expected))
