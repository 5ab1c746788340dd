"""What stays fixed while one event is refined: its data, prior, waveform and calibration."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.interpolate

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.protocols import Distribution, Parameters, RefineRequest
from tfpercival.instruments.calibration import SplineCalibration
from tfpercival.instruments.spectra import Spectra
from tfpercival.io.calibration import read_envelope
from tfpercival.priors.extrinsic import extrinsic_priors
from tfpercival.priors.host import fixed_sky
from tfpercival.priors.inclined_cube import InclinedCube
from tfpercival.priors.precessing_cube import ALIGNED_PARAMETERS, PrecessingCube
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import aligned_part, as_precessing, is_precessing, with_implied
from tfpercival.problems.ground.columns import ALIGNED_COLUMNS, PRECESSING_COLUMNS, finished_samples
from tfpercival.problems.ground.distance import DistanceAtPhase, DistanceIntegral
from tfpercival.problems.ground.event import Event
from tfpercival.problems.ground.exact.choice import Probed, probe
from tfpercival.problems.ground.exact.full import FullLikelihood
from tfpercival.problems.ground.exact.heterodyne import Heterodyne, Reference
from tfpercival.problems.ground.exact.marginal import Marginaliser
from tfpercival.problems.ground.harmonics import harmonic_phases
from tfpercival.problems.ground.inputs import by_detector_name
from tfpercival.problems.ground.missing_harmonics import HIGHER_MODES, PRECESSION
from tfpercival.waveforms.polarised import PolarisedWaveform
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

# Precession and higher modes can raise the SNR by this factor over the aligned template's.
_SNR_MARGIN = 1.5
# Nodes are evenly spaced in this power of the frequency, so they crowd where a signal is longest.
_NODE_POWER = -0.3
# The reference's phase is a spline through this many frequencies.
_PHASE_KNOTS = 24


class Analysis:
    """Builds the parts of an `ExactLikelihood`.

    Attributes:
        over_phase: The integral over distance and phase of one order alone.
        host: The source's position, if the prior fixes it.
        full, final: The likelihoods against which the nodes, and the final samples, are checked.
    """

    def __init__(
        self,
        event: Event,
        roman: ScaleFreeRoman,
        prior: Prior,
        cube: PrecessingCube | InclinedCube,
        waveform: PolarisedWaveform,
        request: RefineRequest,
    ) -> None:
        self.event = event
        self.cube = cube
        self._prior = prior
        self.host = fixed_sky(prior)
        self._request = request
        self._calibrations = _calibrations(event, request)
        low = np.min(event.spectra.bands)
        self.waveform, self._orders = probe_for(event, roman, waveform)
        self._spectra = spectra = event.spectra_for(max(self._orders))
        self._band = (np.min(spectra.bands), np.max(spectra.bands))
        frequencies = np.maximum(spectra.frequencies, low)
        (amplitude,), _ = roman.amplitude_and_phase(event.source, frequencies)
        phases = _smooth_phases(roman, event.source, frequencies, self._orders)
        self._reference = Reference(
            phases, event.template.gains, event.template.times, amplitude.max()
        )
        self._snr = _SNR_MARGIN * event.template.snr
        at_one_mpc = np.sqrt(np.sum(spectra.weights * amplitude**2))
        distance = prior.marginals["luminosity_distance"]
        self.over_phase = DistanceIntegral(distance, self._snr, at_one_mpc)
        self._at_phase = DistanceAtPhase(distance, self._snr, at_one_mpc)
        self.full = FullLikelihood(
            self.waveform, spectra, self._band[0], event.instrument, self._calibrations
        )
        whole = replace(self.full, spectra=event.spectra)
        # On an even grid LALSimulation interpolates higher modes, which moves a log likelihood by
        # some tenths. Other codes' samples have that error, so the final ones here get it too.
        self.final = whole if max(self._orders) > 2 else self.full

    @property
    def lacking(self) -> list[str]:
        """The effects that no sample can have."""
        has = {
            PRECESSION: is_precessing(self._sampled_prior),
            HIGHER_MODES: max(self._orders) > 2,
        }
        return [effect for effect, is_there in has.items() if not is_there]

    def marginaliser(self, count: int) -> Marginaliser:
        """The one that evaluates waveforms at about `count` nodes."""
        heterodyne = self.heterodyne(count, list(range(len(self._calibrations))))
        return Marginaliser(
            self.waveform, heterodyne, self._at_phase, self._calibrations, self._snr / _SNR_MARGIN
        )

    def heterodyne(self, count: int, detectors: list[int]) -> Heterodyne:
        """The data of the detectors at these places, summarised at about `count` nodes."""
        grid = self._spectra.frequencies
        first, last = np.power(self._band, _NODE_POWER)
        nodes = np.linspace(first, last, count) ** (1 / _NODE_POWER)
        nodes = grid[np.unique(np.rint(np.interp(nodes, grid, np.arange(len(grid)))).astype(int))]
        spectra = Spectra(grid, self._spectra.strain[detectors], self._spectra.weights[detectors])
        phases, gains, times, size = self._reference
        reference = Reference(phases, gains[detectors], times[detectors], size)
        return Heterodyne(spectra, reference, self._orders, nodes)

    def on_grid(
        self, samples: Parameters, calibration: FloatArray, row: int, grid: FloatArray
    ) -> ComplexArray:
        """One sample's strain (K, F) on an even grid from zero."""
        return self.full.strain(samples, calibration, row, grid)

    def sources(self, x: FloatArray) -> dict[str, FloatArray]:
        """What the waveform is given at points (n, N) of the cube."""
        return self.sources_of(self.cube.values(x))

    def sources_of(self, values: dict[str, FloatArray]) -> dict[str, FloatArray]:
        """An aligned waveform gets only the aligned parts of the spins."""
        return as_precessing(values) if self.waveform.is_aligned else values

    def nearest_points(
        self, posterior: Distribution, count: int, random: np.random.Generator
    ) -> FloatArray:
        """Points (count, N) of the cube near a network's draws. Any that it lacks are uniform."""
        theta = posterior.sample(count, int(random.integers(2**62)))
        values = with_implied(dict(zip(posterior.parameters, theta.T, strict=True)))
        leading = self.cube.aligned.encode(values).numpy()
        # A draw outside the cube is moved to within its own scatter of the nearest face.
        depth = np.minimum(leading.std(0), 1) * random.random(leading.shape)
        leading = np.where(leading < 0, depth, np.where(leading > 1, 1 - depth, leading))
        return np.c_[leading, random.random((count, self.cube.size - leading.shape[1]))]

    def finished(self, samples: Parameters, calibration: FloatArray) -> dict[str, FloatArray]:
        """The columns of a result, from all parameters and the calibration (n, K, 2, NODES)."""
        names = PRECESSING_COLUMNS if is_precessing(self._prior) else ALIGNED_COLUMNS
        columns = finished_samples(samples, self._sampled_prior, names)
        for detector, each in enumerate(self._calibrations):
            if each is not None:
                columns |= each.named(calibration[:, detector])
                columns["log_prior"] += each.log_prob(calibration[:, detector])
        return columns

    def provenance(self) -> dict[str, Any]:
        calibrations = {
            each.detector: {
                name: getattr(each, name).tolist() for name in ("nodes", "means", "deviations")
            }
            for each in self._calibrations
            if each is not None
        }
        envelopes = {name: str(path) for name, path in (self._request.calibration or {}).items()}
        record = {
            "data": self.event.describe(),
            "prior": self._sampled_prior.to_json(),
            "extrinsic_prior": extrinsic_priors(self.event.instrument.time, self.host),
            "waveform": self.waveform.label,
            "calibration": calibrations,
            "calibration_envelopes": envelopes,
            "calibration_correction": {
                each.detector: each.correction for each in self._calibrations if each is not None
            },
        }
        if self._sampled_prior is not self._prior:
            record["parameters"] = list(ALIGNED_PARAMETERS)
        return record

    @functools.cached_property
    def _sampled_prior(self) -> Prior:
        return aligned_part(self._prior) if self.waveform.is_aligned else self._prior


def probe_for(event: Event, roman: ScaleFreeRoman, waveform: PolarisedWaveform) -> Probed:
    """Try a waveform on an event's grid, for a binary like its template."""
    low = np.min(event.spectra.bands)
    (at_low,), _ = roman.amplitude_and_phase(event.source, np.array([low]))
    return probe(waveform, event.source, event.spectra.frequencies, low, at_low.item())


def _smooth_phases(
    roman: ScaleFreeRoman, source: Parameters, frequencies: FloatArray, orders: tuple[int, ...]
) -> FloatArray:
    """`harmonic_phases` (M, F) without the kinks of ROMAN's tables, which no spline follows."""
    knots = np.geomspace(frequencies.min(), frequencies.max(), _PHASE_KNOTS)
    # Less its Newtonian fall with frequency, a phase varies slowly.
    slow = harmonic_phases(roman, source, knots, orders) * knots ** (5 / 3)
    spline = scipy.interpolate.CubicSpline(np.log(knots), slow, axis=-1)
    return np.asarray(spline(np.log(frequencies)) * frequencies ** (-5 / 3))


def _calibrations(event: Event, request: RefineRequest) -> tuple[SplineCalibration | None, ...]:
    """Each detector's, over the band in which it is used, or `None` if it was given no envelope."""
    names = [detector.name for detector in event.instrument.detectors]
    if request.calibration is None:
        return (None,) * len(names)
    if not isinstance(request.calibration, Mapping):
        raise InputError("calibration must give each detector its own file: {'H1': FILE, ...}.")
    given = [*names, *event.left_out]
    files = by_detector_name(request.calibration, given, "calibration envelope")
    ways = by_detector_name(request.calibration_correction, given, "calibration correction")
    return tuple(
        SplineCalibration.from_envelope(name, read_envelope(files[name]), band, ways.get(name))
        if name in files
        else None
        for name, band in zip(names, event.spectra.bands, strict=True)
    )
