"""Simulated TDI data: sources from a prior, in the noise of the LISA Data Challenge's Sangria."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tfpercival.core.tdi_series import CHANNELS, TdiSeries
from tfpercival.instruments.orbits import YEAR, rigid_orbits
from tfpercival.instruments.tdi_noise import SANGRIA
from tfpercival.lisa.chirps import Chirp
from tfpercival.lisa.data.spectrum import NoiseSpectrum
from tfpercival.lisa.data.stretch import Stretch
from tfpercival.lisa.data.whitening import NoiseFilter
from tfpercival.lisa.frame import Frame, isotropic, make_points
from tfpercival.lisa.physics import Physics
from tfpercival.lisa.settings import DAY, SNRS
from tfpercival.priors.binary import complete
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.prior import Prior
from tfpercival.waveforms.interface import AlignedWaveform
from tfpercival.waveforms.roman.multipole import MultipoleRoman

_STEP = 5.0
_BEFORE = 20 * DAY
_AFTER = DAY / 2
# The time that is given for an injection is off by up to this many seconds.
_TIME_ERROR = 3600.0


class DrawnMerger(NamedTuple):
    data: TdiSeries
    time: float
    truth: dict[str, float]


def injections(
    prior: Prior,
    cube: UnitCube,
    roman: MultipoleRoman,
    waveform: AlignedWaveform,
    random: np.random.Generator,
) -> Iterator[DrawnMerger]:
    """Without end, those of the prior's sources whose SNR a model serves."""
    noise_filter = NoiseFilter(NoiseSpectrum.of(1, _STEP, [None] * len(CHANNELS)))
    count = round((_BEFORE + _AFTER) / _STEP)
    empty = Stretch.padded(np.zeros((len(CHANNELS), count)), -_BEFORE, _AFTER, noise_filter)
    while True:
        time = random.uniform(_BEFORE, YEAR)
        frame = Frame.at(rigid_orbits, time, time)
        physics = Physics(roman, waveform, len(waveform.indices), cube, frame, generation=1)
        source = complete(prior.from_unit(random.random((len(prior.parameters), 1))))
        placed = isotropic((1,), random)._replace(
            time=random.uniform(-_TIME_ERROR, _TIME_ERROR, 1),
            log_distance=np.log(source["luminosity_distance"]),
        )
        signal = Chirp(physics, make_points(cube.encode(source).numpy(), placed)[0], empty).series()
        if SNRS[0] < np.linalg.norm(empty.whitened(signal)) < SNRS[1]:
            channels = signal[:, :count] + SANGRIA.series(count, _STEP, 1, random)
            truth = source | frame.to_ecliptic(placed).parameters()
            data = TdiSeries(channels, time - _BEFORE, _STEP, "The injection")
            yield DrawnMerger(data, time, {name: values.item() for name, values in truth.items()})
