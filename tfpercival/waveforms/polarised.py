"""Both polarisations of a binary at 1 Mpc, from LALSimulation or from a user's function.

Sources are stated by bilby's `SOURCE_PARAMETERS`. With those held, the orbital phase enters a
waveform through a few harmonics, each of which sums the modes (l, m) of one order m in the frame
that precesses with the orbit:

    h(f; phase) = sum_m h_m(f) exp(i m phase)
"""

import abc
import contextlib
import difflib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.protocols import Parameters
from tfpercival.priors.spins import with_spin_components
from tfpercival.priors.tides import tide_names
from tfpercival.waveforms.functions import FunctionWaveform, LALWaveform, lal_vector, tidal_settings

REFERENCE_FREQUENCY = 20.0
SOURCE_PARAMETERS = (
    "mass_1", "mass_2", "a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl", "theta_jn", "phase",
)  # fmt: skip
XPHM = "IMRPhenomXPHM"
# The degrees l of its modes, by their order m.
XPHM_MODES = {1: (2,), 2: (2, 3), 3: (3,), 4: (4,)}
# Its successors, which are tuned to simulations, must start at or below the reference frequency.
_TUNED = ("IMRPhenomXO4a", "IMRPhenomXPNR")
# All three can make each of these groups of orders alone. In the tuned ones, the (2, 2) mode's
# asymmetry about the orbit's plane goes with the phase as the order 1 does.
_SEPARABLE_ORDERS = {XPHM: ((1,), (2,), (3,), (4,))} | dict.fromkeys(_TUNED, ((1, 2), (3,), (4,)))
Source = Mapping[str, float]


class PolarisedWaveform(abc.ABC):
    """A source for which the waveform fails gets NaN, so that the others are not lost.

    Attributes:
        is_aligned: Whether it takes only spins along the orbit's axis.
    """

    is_aligned = False

    @property
    @abc.abstractmethod
    def label(self) -> str:
        """What results record as their waveform."""

    @abc.abstractmethod
    def at(self, source: Source, frequencies: FloatArray) -> ComplexArray:
        """Plus and cross (2, F) at any rising frequencies. Not every waveform can give this."""

    @abc.abstractmethod
    def on_grid(self, source: Source, grid: FloatArray, low: float) -> ComplexArray:
        """Plus and cross (2, F) on an even grid from zero. Those below `low` are not used."""

    def harmonics(
        self, sources: Parameters, frequencies: FloatArray, orders: Sequence[int]
    ) -> ComplexArray:
        """h_m (n, M, 2, F). The `orders` are consecutive."""
        strain = np.full(
            (len(sources["mass_1"]), len(orders), 2, len(frequencies)), np.nan, complex
        )
        of_source = self._harmonics_at(frequencies, orders)
        for row, source in enumerate(each_source(sources)):
            with contextlib.suppress(WaveformError):
                strain[row] = of_source(source)
        return strain

    def _harmonics_at(
        self, frequencies: FloatArray, orders: Sequence[int]
    ) -> Callable[[Source], ComplexArray]:
        """The function that gives one source's h_m (M, 2, F)."""
        phases, transform = _by_phases(orders)
        return lambda source: np.tensordot(
            transform, [self.at({**source, "phase": phase}, frequencies) for phase in phases], 1
        )


def _by_phases(orders: Sequence[int]) -> tuple[list[float], ComplexArray]:
    """M phases, and the matrix that turns a waveform's values at them into its M orders."""
    phases = 2 * np.pi * np.arange(len(orders)) / len(orders)
    return phases.tolist(), np.exp(-1j * np.outer(orders, phases)) / len(orders)


class WaveformError(InputError):
    """A waveform could not be made for one source."""


def each_source(sources: Parameters) -> list[dict[str, float]]:
    """The `SOURCE_PARAMETERS` of each source, and any tides. The phase is zero unless given."""
    given = {"phase": np.zeros(len(sources["mass_1"])), **sources}
    names = SOURCE_PARAMETERS + tide_names(sources)
    rows = np.transpose([given[name] for name in names]).tolist()
    return [dict(zip(names, row, strict=True)) for row in rows]


@dataclass(frozen=True)
class Approximant(PolarisedWaveform):
    """A frequency-domain approximant with LALSimulation's defaults, called as bilby calls it."""

    name: str

    def __post_init__(self) -> None:
        if self.name not in _approximant_names():
            close = difflib.get_close_matches(self.name, _approximant_names(), 1, cutoff=0.8)
            hint = f"Did you mean {close[0]}?" if close else f"One such is {XPHM}."
            raise InputError(
                f"{self.name!r} is not a frequency-domain approximant of LALSimulation. {hint}"
            )

    @property
    def label(self) -> str:
        return LALWaveform(self.name, REFERENCE_FREQUENCY).label

    @property
    def is_aligned(self) -> bool:  # type: ignore[override]
        simulation = _simulation()
        support = simulation.SimInspiralGetSpinSupportFromApproximant(self._number)
        return bool(support == simulation.SIM_INSPIRAL_ALIGNEDSPIN)

    @property
    def _number(self) -> int:
        return int(getattr(_simulation(), self.name))

    def at(self, source: Source, frequencies: FloatArray) -> ComplexArray:
        return self._sequence(_LalSource(source), self._asked(frequencies))[:, -len(frequencies) :]

    def on_grid(self, source: Source, grid: FloatArray, low: float) -> ComplexArray:
        binary = _LalSource(source)
        series = self._called(
            _simulation().SimInspiralChooseFDWaveform,
            *binary.masses_and_spins, binary.distance, binary.inclination, binary.phase, 0, 0, 0,
            grid[1], self._start(low), grid[-1], REFERENCE_FREQUENCY, binary.settings, self._number,
        )  # fmt: skip
        strain = np.zeros((2, len(grid)), complex)
        for row, each in zip(strain, series, strict=True):
            row[: each.data.length] = each.data.data[: len(grid)]
        return strain

    def _harmonics_at(
        self, frequencies: FloatArray, orders: Sequence[int]
    ) -> Callable[[Source], ComplexArray]:
        """Making a few orders at a time is two to four times as fast, where that can be done."""
        groups = _SEPARABLE_ORDERS.get(self.name)
        if groups is None or tuple(orders) != tuple(XPHM_MODES):
            return super()._harmonics_at(frequencies, orders)
        asked = self._asked(frequencies)
        calls = [(phase, _only(group)) for group in groups for phase in _by_phases(group)[0]]
        transform = scipy.linalg.block_diag(*(_by_phases(group)[1] for group in groups))

        def harmonics(source: Source) -> ComplexArray:
            binaries = {phase: _LalSource({**source, "phase": phase}) for phase in dict(calls)}
            strains = [self._sequence(binaries[phase], asked, modes) for phase, modes in calls]
            return np.asarray(np.einsum("mj,jpf->mpf", transform, strains))[
                ..., -len(frequencies) :
            ]

        return harmonics

    def _asked(self, frequencies: FloatArray) -> Any:
        """LAL's vector of these frequencies, after any lower one at which the waveform starts."""
        start = self._start(frequencies[0])
        return lal_vector(np.r_[start, frequencies] if start < frequencies[0] else frequencies)

    def _sequence(self, binary: "_LalSource", asked: Any, modes: Any = None) -> ComplexArray:
        """Plus and cross (2, F). `modes` are settings to use in place of the source's own."""
        plus, cross = self._called(
            _simulation().SimInspiralChooseFDWaveformSequence,
            binary.phase, *binary.masses_and_spins, REFERENCE_FREQUENCY, binary.distance,
            binary.inclination, modes or binary.settings, self._number, asked,
        )  # fmt: skip
        return np.array([plus.data.data, cross.data.data])

    def _start(self, low: float) -> float:
        """The frequency from which the waveform is made, if it is wanted from `low`."""
        return min(low, REFERENCE_FREQUENCY) if self.name in _TUNED else low

    def _called(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except RuntimeError as error:
            raise WaveformError(f"LALSimulation cannot make {self.name}: {error}.") from error


@dataclass(frozen=True)
class SourceModel(PolarisedWaveform):
    """A user's function in the form of bilby's source models:

        function(frequencies, mass_1=..., ..., phase=..., luminosity_distance=1.0)

    It takes `SOURCE_PARAMETERS` as numbers, and for neutron stars `lambda_1` and `lambda_2`. It
    returns {"plus": ..., "cross": ...}.
    """

    function: Callable[..., Any]
    is_aligned: bool = False

    @property
    def label(self) -> str:
        return f"custom: {getattr(self.function, '__name__', type(self.function).__name__)}"

    def at(self, source: Source, frequencies: FloatArray) -> ComplexArray:
        try:
            found = self.function(frequencies, **source, luminosity_distance=1.0)
        except (TypeError, ValueError, ArithmeticError, LookupError, RuntimeError) as error:
            raise WaveformError(
                f"The waveform function failed with {error!r}. It is called with frequencies, and "
                f"the keywords {', '.join(source)} and luminosity_distance."
            ) from error
        is_usable = isinstance(found, Mapping) and all(
            np.shape(found.get(name, 0)) == frequencies.shape for name in ("plus", "cross")
        )
        if not is_usable:
            raise WaveformError(
                'The waveform function must return {"plus": ..., "cross": ...}, each with one '
                f"value for each of the {len(frequencies)} frequencies."
            )
        return np.array([found["plus"], found["cross"]], complex)

    def on_grid(self, source: Source, grid: FloatArray, low: float) -> ComplexArray:
        with np.errstate(all="ignore"):
            return np.where(grid >= low, self.at(source, grid), 0)


@dataclass(frozen=True)
class DominantMode(SourceModel):
    """A `WaveformFunction` that gives the face-on plus polarisation of an aligned (2, 2) mode."""

    is_aligned: bool = True

    def at(self, source: Source, frequencies: FloatArray) -> ComplexArray:
        values = {name: np.array([value]) for name, value in source.items()}
        face_on = FunctionWaveform(self.function).modes(with_spin_components(values), frequencies)
        cosine = np.cos(source["theta_jn"])
        factors = np.exp(2j * source["phase"]) * np.array([(1 + cosine**2) / 2, -1j * cosine])
        return np.outer(factors, face_on.strain[0, 0])


@dataclass(frozen=True, eq=False)
class GridOnly(PolarisedWaveform):
    """Serves a waveform that needs a whole even grid at a few of that grid's frequencies."""

    waveform: PolarisedWaveform
    grid: FloatArray
    low: float

    @property
    def label(self) -> str:
        return self.waveform.label

    @property
    def is_aligned(self) -> bool:  # type: ignore[override]
        return self.waveform.is_aligned

    def at(self, source: Source, frequencies: FloatArray) -> ComplexArray:
        indices = np.rint(frequencies / self.grid[1]).astype(int)
        return self.waveform.on_grid(source, self.grid, self.low)[:, indices]

    def on_grid(self, source: Source, grid: FloatArray, low: float) -> ComplexArray:
        return self.waveform.on_grid(source, grid, low)


class _LalSource:
    """A source in LALSimulation's units and frame, whose z axis is the orbit's."""

    def __init__(self, source: Source) -> None:
        import lal

        masses = (source["mass_1"] * lal.MSUN_SI, source["mass_2"] * lal.MSUN_SI)
        tilts = (source["tilt_1"], source["tilt_2"])
        sizes = (source["a_1"], source["a_2"])
        self.phase = source["phase"]
        self.settings = tidal_settings(*(source[name] for name in tide_names(source)))
        self.distance = 1e6 * lal.PC_SI
        if all(tilt in (0, np.pi) for tilt in tilts):
            # The general rotation would leave rounding errors, which aligned approximants refuse.
            self.inclination = source["theta_jn"]
            spins = [0, 0, sizes[0] * np.cos(tilts[0]), 0, 0, sizes[1] * np.cos(tilts[1])]
        else:
            rotate = _simulation().SimInspiralTransformPrecessingNewInitialConditions
            self.inclination, *spins = rotate(
                source["theta_jn"], source["phi_jl"], *tilts, source["phi_12"], *sizes, *masses,
                REFERENCE_FREQUENCY, self.phase,
            )  # fmt: skip
        self.masses_and_spins = (*masses, *spins)


@contextlib.contextmanager
def without_lal_messages() -> Iterator[None]:
    """A context for calls that are expected to fail. LAL would print each error too."""
    import lal

    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(level)


@functools.cache
def _simulation() -> Any:
    """LALSimulation is imported late, since the paper's models start faster without it."""
    import lalsimulation

    return lalsimulation


@functools.cache
def _approximant_names() -> set[str]:
    simulation = _simulation()
    numbers = range(simulation.NumApproximants)
    known = filter(simulation.SimInspiralImplementedFDApproximants, numbers)
    return set(map(simulation.GetStringFromApproximant, known))


def _only(orders: Sequence[int]) -> Any:
    """LALSimulation's settings under which a waveform holds the `XPHM_MODES` of these alone."""
    import lal

    simulation = _simulation()
    modes = simulation.SimInspiralCreateModeArray()
    for order in orders:
        for degree in XPHM_MODES[order]:
            simulation.SimInspiralModeArrayActivateMode(modes, degree, order)
            simulation.SimInspiralModeArrayActivateMode(modes, degree, -order)
    settings = lal.CreateDict()
    simulation.SimInspiralWaveformParamsInsertModeArray(settings, modes)
    return settings
