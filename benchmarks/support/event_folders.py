"""A folder with one event: a strain file *.hdf5 for each detector, and any tables XX_asd.txt."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import bilby
import h5py
import numpy as np

import tfpercival as tp
from benchmarks.support.bilby_problem import LOWEST_FREQUENCY, waveform_generator
from benchmarks.support.costs import EFFECTIVE_SAMPLES, Cost, refined_by_command


class EventFolder:
    def __init__(self, path: Path, time: float) -> None:
        self.path = path
        self.time = time
        self.strain_files = sorted(path.glob("*.hdf5"))
        self.noise_files = {file.name[:2]: file for file in sorted(path.glob("*_asd.txt"))}

    @classmethod
    def named(cls, data: Path, name: str) -> "EventFolder":
        """A real event or an injection, in the folder of data."""
        if name.startswith("GW"):
            return cls(data / "events" / name, published(data)[name]["gps"])
        folder = data / "injections" / name
        return cls(folder, json.loads((folder / "truth.json").read_text())["geocent_time"])

    @classmethod
    def written(cls, path: Path, time: float, detectors: list) -> "EventFolder":
        """With bilby's detectors in the layout of the Gravitational Wave Open Science Center."""
        path.mkdir(parents=True, exist_ok=True)
        for detector in detectors:
            with h5py.File(path / f"{detector.name}.hdf5", "w") as file:
                file["meta/Detector"] = detector.name
                file["strain/Strain"] = detector.strain_data.time_domain_strain
                file["strain/Strain"].attrs.update(
                    Xstart=detector.start_time, Xspacing=1 / detector.sampling_frequency
                )
            curve = detector.power_spectral_density
            table = np.c_[curve.frequency_array, curve.asd_array]
            np.savetxt(path / f"{detector.name}_asd.txt", table)
        return cls(path, time)

    def read(self) -> dict[str, Any]:
        """The arguments of `posterior` and `refine`."""
        return {
            "data": [tp.read(file) for file in self.strain_files],
            "time": self.time,
            "psd": {name: tp.read_noise_curve(file) for name, file in self.noise_files.items()},
        }

    def refined(
        self, model: str, flags: Sequence[object] = (), samples: int = EFFECTIVE_SAMPLES
    ) -> tuple[tp.Result, Cost]:
        """The result of the command line, and the cost of that whole command."""
        arguments = [*self.strain_files, "--time", self.time, *flags]
        for name, file in self.noise_files.items():
            arguments += ["--psd", f"{name}={file}"]
        return refined_by_command(model, arguments, samples)

    def bilby_likelihood(self, approximant: str) -> bilby.Likelihood:
        detectors = bilby.gw.detector.InterferometerList([])
        for series in self.read()["data"]:
            detector = bilby.gw.detector.get_empty_interferometer(series.detector)
            detector.minimum_frequency = LOWEST_FREQUENCY
            detector.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
                asd_file=str(self.noise_files[series.detector])
            )
            detector.strain_data.set_from_time_domain_strain(
                series.strain, 1 / series.dt, len(series.strain) * series.dt, series.start
            )
            detectors.append(detector)
        rate = detectors.sampling_frequency
        generator = waveform_generator(approximant, detectors.duration, rate)
        return bilby.gw.GravitationalWaveTransient(detectors, generator)


def published(data: Path) -> Mapping[str, dict[str, Any]]:
    """Each real event's `gps` time, and the 5%, 50% and 95% points of its parameters."""
    return json.loads((data / "events/published.json").read_text())
