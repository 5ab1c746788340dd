"""The shipped ground-based models' priors and waveforms, stated with bilby's own classes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import bilby
import numpy as np
from bilby.core import prior as core
from bilby.gw import prior as gw

TIME = 1126259462.4
DURATION = 32
RATE = 2048
START = TIME - 26.3
LOWEST_FREQUENCY = 20.0
MOST_SPIN = 0.99


def _angle(turn: float) -> core.Prior:
    return core.Uniform(0, turn, boundary="periodic")


def aligned_spins() -> dict[str, core.Prior]:
    return {
        name: gw.AlignedSpin(core.Uniform(0, MOST_SPIN), name=name) for name in ("chi_1", "chi_2")
    }


def isotropic_spins() -> dict[str, core.Prior]:
    return {
        "a_1": core.Uniform(0, MOST_SPIN),
        "a_2": core.Uniform(0, MOST_SPIN),
        "tilt_1": core.Sine(),
        "tilt_2": core.Sine(),
        "phi_12": _angle(2 * np.pi),
        "phi_jl": _angle(2 * np.pi),
    }


class BilbyProblem(NamedTuple):
    chirp_mass: tuple[float, float]
    least_mass_ratio: float
    spins: Callable[[], dict[str, core.Prior]]
    approximant: str

    def prior(self, time: float) -> core.PriorDict:
        masses = {
            "chirp_mass": gw.UniformInComponentsChirpMass(*self.chirp_mass, name="chirp_mass"),
            "mass_ratio": gw.UniformInComponentsMassRatio(
                self.least_mass_ratio, 1, name="mass_ratio"
            ),
        }
        extrinsic = {
            "luminosity_distance": gw.UniformSourceFrame(10, 15000, name="luminosity_distance"),
            "ra": _angle(2 * np.pi),
            "dec": core.Cosine(),
            "theta_jn": core.Sine(),
            "psi": _angle(np.pi),
            "phase": _angle(2 * np.pi),
            "geocent_time": core.Uniform(time - 0.1, time + 0.1),
        }
        return core.PriorDict(masses | self.spins() | extrinsic)

    def inject(
        self, chosen: dict[str, float], snr: float, names: Sequence[str]
    ) -> tuple[dict[str, float], list]:
        """A source, and detectors that hold its signal in noise at design sensitivity.

        The optimal SNR sets the distance. Other parameters that are not chosen come from the prior.
        """
        source = {name: float(value) for name, value in self.prior(TIME).sample().items()} | chosen
        generator = waveform_generator(self.approximant)
        detectors = bilby.gw.detector.InterferometerList(names)
        detectors.set_strain_data_from_zero_noise(RATE, DURATION, START)
        detectors.inject_signal(source, waveform_generator=generator)
        unscaled = np.linalg.norm([detector.meta_data["optimal_SNR"] for detector in detectors])
        source["luminosity_distance"] *= float(unscaled) / snr
        detectors.set_strain_data_from_power_spectral_densities(RATE, DURATION, START)
        detectors.inject_signal(source, waveform_generator=generator)
        return source, list(detectors)


PROBLEMS = {
    "ligo-bbh": BilbyProblem((6, 130), 1 / 8, aligned_spins, "IMRPhenomXAS"),
    "ligo-precessing": BilbyProblem((6, 150), 1 / 20, isotropic_spins, "IMRPhenomXPHM"),
}


def waveform_generator(
    approximant: str, duration: float = DURATION, rate: float = RATE, low: float = LOWEST_FREQUENCY
) -> bilby.gw.WaveformGenerator:
    return bilby.gw.WaveformGenerator(
        duration=duration,
        sampling_frequency=rate,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": approximant,
            "reference_frequency": 20.0,
            "minimum_frequency": low,
        },
    )
