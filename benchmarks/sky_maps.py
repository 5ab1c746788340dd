"""How often a sky map's regions hold the truth, and their size beside BAYESTAR's.

ligo.skymap reads and judges both maps. BAYESTAR is given the SNR series of the true masses and
spins, which no search has. It is far the slower, so it maps only the first injections.
"""

import itertools
import tempfile
from collections.abc import Iterator
from types import SimpleNamespace
from typing import NamedTuple

import bilby
import lal
import numpy as np
from astropy.coordinates import SkyCoord
from ligo.skymap.bayestar import localize
from ligo.skymap.io import read_sky_map
from ligo.skymap.postprocess import crossmatch

import tfpercival as tp
from benchmarks.calibration import LEAST_SNR, injections
from benchmarks.support.bilby_problem import LOWEST_FREQUENCY, PROBLEMS, TIME, waveform_generator
from benchmarks.support.costs import EFFECTIVE_SAMPLES
from benchmarks.tables import Cells, Setup, Table

MODEL = "ligo-bbh"
HEAVIEST = 40
# BAYESTAR gets these many samples of the SNR to each side of the signal, at this rate.
HALF_LENGTH = 100
RATE = 2048


def trigger(
    detector: bilby.gw.detector.Interferometer, template: np.ndarray, time: float
) -> object:
    """One detector's complex SNR around a time, in the form that BAYESTAR takes from a search."""
    weights = (
        4 / detector.duration * detector.frequency_mask / detector.power_spectral_density_array
    )
    products = detector.frequency_domain_strain * template.conj() * weights
    size = round(detector.duration * RATE)
    snrs = np.fft.ifft(products, size, norm="forward") / np.sqrt(weights @ abs(template) ** 2)
    middle = round((time - detector.start_time) * RATE)
    start = lal.LIGOTimeGPS(detector.start_time) + (middle - HALF_LENGTH) / RATE
    series = lal.CreateCOMPLEX8TimeSeries(
        "", start, 0, 1 / RATE, lal.StrainUnit, 2 * HALF_LENGTH + 1
    )
    series.data.data = snrs[middle - HALF_LENGTH : middle + HALF_LENGTH + 1]
    # BAYESTAR takes the noise to be infinite beyond the ends of this series.
    band = detector.frequency_array[detector.frequency_mask]
    psd = lal.CreateREAL8FrequencySeries(
        "", 0, band[0], 1 / detector.duration, lal.StrainUnit, len(band)
    )
    psd.data.data = detector.power_spectral_density_array[detector.frequency_mask]
    at_peak = snrs[middle]
    centre = start + HALF_LENGTH / RATE
    return SimpleNamespace(
        detector=detector.name, snr=abs(at_peak), phase=np.angle(at_peak), time=centre,
        zerolag_time=centre, psd=psd, snr_series=series,
    )  # fmt: skip


def bayestar_map(source: dict[str, float], detectors: list) -> object:
    problem = PROBLEMS[MODEL]
    generator = waveform_generator(problem.approximant, detectors[0].duration, problem.rate)
    template = generator.frequency_domain_strain(source | {"theta_jn": 0.0})["plus"]
    place = (source["ra"], source["dec"], source["geocent_time"])
    singles = [
        trigger(each, template, place[2] + each.time_delay_from_geocenter(*place))
        for each in detectors
    ]
    masses = bilby.gw.conversion.generate_component_masses(source)
    binary = {
        "mass1": masses["mass_1"], "mass2": masses["mass_2"], "spin1z": source["chi_1"],
        "spin2z": source["chi_2"],
    }  # fmt: skip
    event = SimpleNamespace(singles=singles, template_args=binary)
    return localize(event, waveform="IMRPhenomXAS", f_low=LOWEST_FREQUENCY, cosmology=True)


def our_map(result: tp.Result) -> object:
    with tempfile.TemporaryDirectory() as folder:
        result.to_skymap(f"{folder}/map.fits")
        return read_sky_map(f"{folder}/map.fits", moc=True)


class Verdict(NamedTuple):
    """A map's 90% area, and the probability searched before the truth, on the sky and in space."""

    area: float
    on_sky: float
    in_space: float


def judged(sky_map: object, source: dict[str, float]) -> Verdict:
    place = (source["ra"], source["dec"], source["luminosity_distance"])
    found = crossmatch(sky_map, SkyCoord(*place, unit=("rad", "rad", "Mpc")), contours=(0.9,))
    return Verdict(found.contour_areas[0], found.searched_prob, found.searched_prob_vol)


def found(model: tp.Model) -> Iterator[tuple[dict[str, float], list]]:
    """The injections in which the search finds a light enough signal."""
    bilby.core.utils.random.seed(1)
    for source, detectors in injections(PROBLEMS[MODEL], HEAVIEST):
        event = model.problem.observe(detectors, TIME, None).event
        if event.template.snr >= LEAST_SNR and event.source["chirp_mass"] <= HEAVIEST:
            yield source, detectors


def coverage(setup: Setup, case: tuple[bool, int]) -> Cells:
    is_ours, count = case
    model = tp.load(MODEL)
    verdicts = []
    for seed, (source, data) in enumerate(itertools.islice(found(model), setup.count(count, 1))):
        settings = {"time": TIME, "seed": seed, "effective_sample_size": EFFECTIVE_SAMPLES}
        made = our_map(model.refine(data, **settings)) if is_ours else bayestar_map(source, data)
        verdicts.append(judged(made, source))
    areas, on_sky, in_space = np.transpose(verdicts)
    shares = (np.mean(on_sky < 0.5), np.mean(on_sky < 0.9), np.mean(in_space < 0.9))
    return [*(f"{share:.2f}" for share in shares), f"{np.median(areas):.0f}"]


TABLES = {
    "sky-maps": Table(
        ["maps", "50% area", "90% area", "90% volume", "median 90% area, in square degrees"],
        {
            "tfpercival, 200": (True, 200),
            "tfpercival, the first 30": (True, 30),
            "BAYESTAR, the same 30": (False, 30),
        },
        coverage,
    )
}
