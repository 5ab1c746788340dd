import dataclasses

import numpy as np
import scipy.signal

import tfpercival as tp
from tfpercival.instruments.detectors import DETECTORS, DetectorNetwork
from tfpercival.instruments.observatories import ground_psd

TIME = 1187000000.3
BAND = tp.Band(20, 1024, 1 / 32)
SOURCE = {
    "chirp_mass": 21.0,
    "mass_ratio": 0.6,
    "chi_1": 0.3,
    "chi_2": -0.2,
    "luminosity_distance": 1100.0,
    "ra": 2.1,
    "dec": -0.6,
    "theta_jn": 0.8,
    "psi": 0.7,
    "phase": 1.1,
    "geocent_time": TIME + 0.0213,
}


def psd(frequencies):
    return ground_psd(np.maximum(frequencies, 8.0))


def with_samples(series, begin, end, change):
    times = series.start - TIME + series.dt * np.arange(len(series.strain))
    return dataclasses.replace(
        series,
        strain=np.where(
            (times > begin) & (times < end), change(series.strain, times), series.strain
        ),
    )


def blip(at, size=3e-19):
    return lambda strain, times: strain + size * scipy.signal.gausspulse(times - at, 90, 0.9)


def one_source(source):
    return {name: np.array([value]) for name, value in source.items()}


def network_of(*names):
    return DetectorNetwork(tuple(DETECTORS[name] for name in names), TIME)
