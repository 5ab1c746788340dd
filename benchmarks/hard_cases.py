"""Writes injections at the limits of a model, for refined_cases.py.

    python benchmarks/hard_cases.py FOLDER [--model NAME] [--seed S]

They are very loud, or seen by one detector, or very unequal in mass, or very long. bilby draws all
other parameters from the prior, and makes the signals and the noise.
"""

import argparse
import json
from pathlib import Path
from typing import NamedTuple

import bilby
import h5py
import numpy as np
from bilby_problem import PROBLEMS, TIME


class Case(NamedTuple):
    chirp_mass: float
    mass_ratio: float
    snr: float
    detectors: tuple[str, ...]


PRECESSING = {
    "loud-light": Case(12, 0.6, 70, ("H1", "L1", "V1")),
    "loud-heavy": Case(35, 0.5, 70, ("H1", "L1")),
    "one-detector-light": Case(10, 0.5, 18, ("L1",)),
    "one-detector-heavy": Case(45, 0.6, 18, ("H1",)),
    "unequal-light": Case(8, 1 / 15, 22, ("H1", "L1", "V1")),
    "unequal-heavy": Case(22, 1 / 15, 22, ("H1", "L1")),
}
STARS = {
    "75-seconds": Case(2.19, 0.8, 25, ("H1", "L1", "V1")),
    "210-seconds": Case(1.2, 0.9, 25, ("H1", "L1", "V1")),
    "330-seconds": Case(0.91, 0.8, 25, ("H1", "L1", "V1")),
    "loud": Case(1.5, 0.5, 80, ("H1", "L1")),
    "one-detector": Case(1.6, 0.9, 13, ("L1",)),
}
LIGHT = {
    "11-seconds": Case(6.9, 0.5, 25, ("H1", "L1", "V1")),
    "95-seconds": Case(1.92, 0.5, 25, ("H1", "L1", "V1")),
    "loud": Case(3.0, 0.25, 80, ("H1", "L1")),
    "unequal": Case(4.0, 0.11, 15, ("H1", "L1")),
}
CASES = {"ligo-precessing": PRECESSING, "ligo-bns": STARS, "ligo-light": LIGHT}


def write(detector: bilby.gw.detector.Interferometer, folder: Path) -> None:
    """Its strain in the layout of the Gravitational Wave Open Science Center, and its ASD."""
    with h5py.File(folder / f"{detector.name}.hdf5", "w") as file:
        file["meta/Detector"] = detector.name
        file["strain/Strain"] = detector.strain_data.time_domain_strain
        file["strain/Strain"].attrs.update(
            Xstart=detector.start_time, Xspacing=1 / detector.sampling_frequency
        )
    curve = detector.power_spectral_density
    np.savetxt(folder / f"{detector.name}_asd.txt", np.c_[curve.frequency_array, curve.asd_array])


def write_case(folder: Path, truth: dict[str, float], detectors: list) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "truth.json").write_text(json.dumps(truth, indent=1))
    for detector in detectors:
        write(detector, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="ligo-precessing", choices=CASES)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    bilby.core.utils.logger.setLevel("ERROR")
    bilby.core.utils.random.seed(options.seed)
    for name, case in CASES[options.model].items():
        chosen = {
            "chirp_mass": case.chirp_mass,
            "mass_ratio": case.mass_ratio,
            "geocent_time": TIME,
        }
        truth, detectors = PROBLEMS[options.model].inject(chosen, case.snr, case.detectors)
        write_case(options.folder / name, truth, detectors)


if __name__ == "__main__":
    main()
