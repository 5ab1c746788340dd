"""An event: each detector's conditioned strain, and what the search finds in it."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.protocols import Observation, Parameters
from tfpercival.instruments.responses import DetectorNetwork
from tfpercival.instruments.spectra import Spectra, whitened_series
from tfpercival.problems.ground.conditioning import Segment
from tfpercival.problems.ground.search import Template, Triggers
from tfpercival.problems.protocols import FittedStrain


@dataclass(frozen=True, eq=False)
class Event:
    """What the search found. Every part has the detectors in the same order.

    Attributes:
        instrument: The detectors that have data, and the GPS time that is zero in them.
        source: The template's parameters, each of shape (1,).
    """

    instrument: DetectorNetwork
    segments: list[Segment]
    spectra: Spectra
    triggers: Triggers
    template: Template
    source: Parameters

    def describe(self) -> dict[str, Any]:
        """The time, and the name, band and checksum of each detector's data, for a result."""
        detectors = {}
        for index, detector in enumerate(self.instrument.detectors):
            used = np.r_[self.spectra.strain[index], self.spectra.weights[index]]
            detectors[detector.name] = {
                "name": self.segments[index].name,
                "band": list(self.spectra.bands[index]),
                "sha256": hashlib.sha256(used.tobytes()).hexdigest(),
            }
        return {"time": self.instrument.time, "detectors": detectors}

    def fitted_strain(self) -> FittedStrain:
        times = self.segments[0].times
        order = np.argsort(times)

        def whitened(strains: ComplexArray) -> FloatArray:
            return np.array(list(map(whitened_series, strains, self.spectra.weights)))[:, order]

        return FittedStrain(
            channels=[detector.name for detector in self.instrument.detectors],
            time=self.instrument.time,
            times=times[order],
            data=whitened(self.spectra.strain),
            fit=whitened(self.template.strains),
            arrival=self.template.times[0],
        )


@dataclass(frozen=True, eq=False)
class EventObservation(Observation):
    """An event, and whether its data reach below the band that the network and ROMAN know."""

    event: Event
    is_below_band: bool = False
