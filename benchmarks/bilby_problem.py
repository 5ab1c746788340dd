"""The prior and the waveform of ligo-bbh, stated with bilby's own classes."""

import bilby
import numpy as np

TIME = 1126259462.4


def bilby_prior(
    time: float, chirp_mass: tuple[float, float] = (6, 130)
) -> bilby.core.prior.PriorDict:
    core = bilby.core.prior
    gw = bilby.gw.prior
    return core.PriorDict(
        {
            "chirp_mass": gw.UniformInComponentsChirpMass(*chirp_mass, name="chirp_mass"),
            "mass_ratio": gw.UniformInComponentsMassRatio(0.125, 1, name="mass_ratio"),
            **{
                name: gw.AlignedSpin(core.Uniform(0, 0.99), name=name)
                for name in ("chi_1", "chi_2")
            },
            "luminosity_distance": gw.UniformSourceFrame(10, 15000, name="luminosity_distance"),
            "ra": core.Uniform(0, 2 * np.pi, boundary="periodic"),
            "dec": core.Cosine(),
            "theta_jn": core.Sine(),
            "psi": core.Uniform(0, np.pi, boundary="periodic"),
            "phase": core.Uniform(0, 2 * np.pi, boundary="periodic"),
            "geocent_time": core.Uniform(time - 0.1, time + 0.1),
        }
    )


def waveform_generator(duration: float, rate: float, low: float) -> bilby.gw.WaveformGenerator:
    return bilby.gw.WaveformGenerator(
        duration=duration,
        sampling_frequency=rate,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": "IMRPhenomXAS",
            "reference_frequency": 20.0,
            "minimum_frequency": low,
        },
    )
