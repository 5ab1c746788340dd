"""A model of black-hole binaries in a network of ground-based detectors."""

import functools
import hashlib
from typing import Any

import numpy as np

from tfpercival.api.model import Model
from tfpercival.api.result import Result
from tfpercival.core.arrays import FloatArray, finite_array, generator, whole_number
from tfpercival.core.band import Band
from tfpercival.core.errors import InputError
from tfpercival.instruments.detectors import Detector
from tfpercival.io.files import PathLike
from tfpercival.priors.binary import check_binary, covers, is_ground_based, waveform_rows
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.prior import Prior
from tfpercival.problems.channel.checks import announce
from tfpercival.problems.ground.checks import Event, curves_by_detector, series_by_detector
from tfpercival.problems.ground.conditioning import condition
from tfpercival.problems.ground.likelihood import refine_event
from tfpercival.problems.ground.overlaps import Overlaps
from tfpercival.problems.ground.priors import intrinsic_prior
from tfpercival.problems.ground.search import Search
from tfpercival.problems.ground.stream import SNR_RANGE
from tfpercival.report.strain import waveform_plot
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

# The best few templates each climb, in case the very best sits on a side peak.
_CANDIDATES = 3


class EventModel(Model):
    """A `Model` that takes each detector's time series, and a time near the merger."""

    @functools.cached_property
    def roman(self) -> ScaleFreeRoman:
        """The ROMAN that it was trained on."""
        return ScaleFreeRoman(self._roman_arrays(), self._metadata["roman"])

    @functools.cached_property
    def _space(self) -> UnitCube:
        return UnitCube(intrinsic_prior(self.prior), self.parameters, binary=True, smooth=True)

    @functools.cached_property
    def _band(self) -> Band:
        return Band(**self._metadata["observatories"]["band"])

    @functools.cached_property
    def _search(self) -> Search:
        return Search(self.roman, self._space, self._band, self._runtime.module.bank.numpy())

    def _prepare(self) -> None:
        self._search  # noqa: B018
        posterior = self._condition(np.full(self._metadata["data_shape"], 0.5), [])
        posterior.log_prob(posterior.sample(1, 0))

    def _event(self, data: Any, time: float | None, psd: Any) -> tuple[Event, list[str]]:
        """Condition the data, search them, and climb to the peak."""
        if time is None:
            raise InputError(
                f"{self.name} needs the GPS time of the merger, to within 0.1 s: give --time, or "
                "time=."
            )
        time, stored = float(finite_array(time, "time")), self._metadata["observatories"]
        known = {entry["name"]: Detector(**entry) for entry in stored["detectors"]}
        strains = series_by_detector(data, known)
        curves, detectors = (
            curves_by_detector(psd, list(strains)),
            [known[name] for name in strains],
        )
        segments = [
            condition(series, time, curves[name], self._band, stored["longest_signal"])
            for name, series in strains.items()
        ]
        starts, *loudest = self._search.candidates(segments, detectors, _CANDIDATES)
        matches = [self._search.match(x, segments, detectors) for x in starts]
        for _ in range(2):
            checks = self._runtime.condition(np.array([match.inputs for match in matches]))[1]
            best = checks[checks[:, 0].argmax()]
            matches = [self._search.match(np.clip(best[2:], 0, 1), segments, detectors)]
        event = Event(detectors, segments, matches[0], time)
        return event, event.doubts(best[1], SNR_RANGE[1], *loudest)

    def _inputs(self, data: Any, time: float | None, psd: Any) -> tuple[FloatArray, list[str]]:
        event, messages = self._event(data, time, psd)
        return event.match.inputs, messages

    def _doubts(self, inputs: FloatArray, checks: FloatArray) -> list[str]:
        return []

    def _unsupported(self, what: str) -> InputError:
        return InputError(
            f"{self.name} is a ground-based model, which has no {what}. Use posterior or refine."
        )

    def refine(
        self,
        data: Any,
        *,
        seed: int | None = None,
        time: float | None = None,
        psd: Any = None,
        effective_sample_size: int = 5000,
        prior: Prior | None = None,
    ) -> Result:
        """Exact samples of all eleven parameters, and the evidence.

        Args:
            data, time, psd: As for `posterior`.
            seed: Makes the result repeatable. Without one, a seed is drawn and recorded.
            effective_sample_size: How many independent draws the samples should be worth.
            prior: Another prior on the same parameters, within the model's masses and spins.
        """
        goal, seed = (
            whole_number(effective_sample_size, "effective_sample_size", 10),
            self._recordable(seed),
        )
        prior = self.prior if prior is None else self._checked_prior(prior)
        event, messages = self._event(data, time, psd)
        posterior = self._condition(event.match.inputs, messages)
        overlaps = Overlaps(
            self.roman,
            self._band,
            event.segments,
            waveform_rows(self._space.values(event.match.x[None]))[0],
        )
        space = (
            self._space
            if prior is self.prior
            else UnitCube(intrinsic_prior(prior), self.parameters, binary=True, smooth=True)
        )
        found = refine_event(
            posterior,
            space,
            prior.marginals["luminosity_distance"],
            overlaps,
            event.detectors,
            event.time,
            goal,
            generator(seed),
        )
        description = {
            "time": event.time,
            "detectors": {
                detector.name: {
                    "name": segment.name,
                    "sha256": hashlib.sha256(
                        np.r_[segment.strain, segment.weights].tobytes()
                    ).hexdigest(),
                }
                for detector, segment in zip(event.detectors, event.segments, strict=True)
            },
        }
        provenance = self._provenance(description, prior, seed) | {
            "waveform": f"ROMAN of {self.roman.metadata['waveform']}"
        }
        found.warnings[:0] = messages
        result = Result(**vars(found), provenance=provenance)
        announce(result.warnings)
        return result

    def _checked_prior(self, prior: Prior) -> Prior:
        if (
            not isinstance(prior, Prior)
            or not is_ground_based(prior)
            or set(prior.parameters) != set(self.prior.parameters)
        ):
            raise InputError(
                f"prior must be a Prior in which {', '.join(self.prior.parameters)} vary."
            )
        check_binary(prior)
        if not covers(self.prior, prior):
            raise InputError(
                f"{prior} reaches beyond the masses and spins of {self.name}. Fit a model with "
                "that prior."
            )
        return prior

    def plot_fit(
        self, data: Any, path: PathLike | None = None, *, time: float | None = None, psd: Any = None
    ) -> Any:
        """Each detector's whitened data with the best-fitting waveform, as a Matplotlib figure."""
        return waveform_plot(self._event(data, time, psd)[0], path)
