import lal
import numpy as np
import pytest

from benchmarks.support.lisabeta_signals import spectra
from tests.lisa.mergers import MERGER
from tfpercival.core.series import TO_AET
from tfpercival.core.spherical_harmonics import spin_weighted
from tfpercival.instruments.noise import SPEED_OF_LIGHT
from tfpercival.instruments.tdi import ARM, Constellation, Extrinsic, rigid_orbits, tabulated_orbits
from tfpercival.instruments.tdi_noise import SANGRIA
from tfpercival.waveforms.multipoles import multipoles_for

SOURCE = MERGER | {"chirp_mass": 3e5}


@pytest.mark.parametrize("approximant", ["IMRPhenomD", "IMRPhenomXHM"])
@pytest.mark.parametrize("generation", [1, 2])
def test_modes_and_response_agree_with_lisabeta(approximant, generation):
    frequencies = np.geomspace(4e-4, 0.04, 2000)
    waveform = multipoles_for(approximant)
    source = {name: np.array(value) for name, value in SOURCE.items()}
    modes = waveform.modes(source, frequencies)
    step = 1e-7 * frequencies
    later = waveform.modes(source, frequencies + step)
    times = -np.angle(later * modes.conj()) / (2 * np.pi * step) + SOURCE["coalescence_time"]
    each = np.broadcast_to(frequencies, times.shape)
    response = Constellation(waveform.indices, each, rigid_orbits(times), generation)
    placed = Extrinsic.of(source | {"coalescence_time": np.array(0.0)})
    ours = np.sum(response.transfer(placed) * modes, -2)
    theirs = spectra(SOURCE, frequencies, approximant, generation)
    weights = frequencies / SANGRIA.psd(frequencies, generation)
    mismatch = np.sum(abs(ours - theirs) ** 2 * weights) / np.sum(abs(theirs) ** 2 * weights) / 2
    assert mismatch < 1e-6


def test_spherical_harmonics_agree_with_lal():
    degrees, orders = np.transpose([(n, m) for n in (2, 3, 4) for m in range(-n, n + 1)])
    expected = [
        lal.SpinWeightedSphericalHarmonic(0.9, 0, -2, int(n), int(m)).real
        for n, m in zip(degrees, orders, strict=True)
    ]
    np.testing.assert_allclose(spin_weighted(degrees, orders, np.array(0.9)), expected, atol=1e-12)


@pytest.mark.parametrize("frequency", [2e-4, 3e-3, 0.04])
def test_the_noise_is_that_of_six_readouts_and_six_test_masses(frequency):
    omega = 2 * np.pi * frequency
    delay = np.exp(-1j * omega * ARM)
    links = [(i, j) for i in range(3) for j in range(3) if i != j]
    of_readouts = np.zeros((3, 6), complex)
    for i in range(3):
        for other, sign in (((i + 2) % 3, 1), ((i + 1) % 3, -1)):
            of_readouts[i, links.index((i, other))] += sign * (1 - delay**2)
            of_readouts[i, links.index((other, i))] += sign * (1 - delay**2) * delay
    # A test mass shifts the light that it receives, and the light that it sends a delay later.
    of_masses = of_readouts + delay * of_readouts[:, [links.index((j, i)) for i, j in links]]
    readout = (7.9e-12 * omega / SPEED_OF_LIGHT) ** 2 * (1 + (2e-3 / frequency) ** 4)
    mass = (2.4e-15 / omega / SPEED_OF_LIGHT) ** 2
    mass *= (1 + (4e-4 / frequency) ** 2) * (1 + (frequency / 8e-3) ** 4)
    expected = np.sum(
        readout * abs(TO_AET @ of_readouts) ** 2 + mass * abs(TO_AET @ of_masses) ** 2, 1
    )
    found = SANGRIA._replace(galaxy=0.0).psd(np.array(frequency), 1)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_tabulated_orbits_pass_between_their_points():
    days = 86400.0 * np.arange(20)
    orbits = tabulated_orbits(days, rigid_orbits(days) * SPEED_OF_LIGHT)
    positions = orbits(days[:-1] + 4e4)
    np.testing.assert_allclose(positions, rigid_orbits(days[:-1] + 4e4), atol=1e-5)
    np.testing.assert_allclose(np.linalg.norm(positions[0] - positions[1], axis=0), ARM, rtol=1e-6)
