"""Sky maps, against densities that are known in closed form and against ligo.skymap."""

import dataclasses

import astropy_healpix as healpix
import matplotlib
import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from astropy.io import fits

import tfpercival as tp
from tfpercival.report.skymap import SkyMap

SQUARE_DEGREES = np.degrees(1) ** 2


def blob(count, width=0.02, seed=0):
    """A round normal on the equator that straddles ra = 0. The distance rises to the north."""
    east, north, depth = np.random.default_rng(seed).normal(size=(3, count))
    return {
        "ra": (width * east) % (2 * np.pi),
        "dec": width * north,
        "luminosity_distance": 500 + 60 * north + 30 * depth,
    }


def ring(count, seed=0):
    """A thin ring around the pole, like that of two detectors' timing."""
    random = np.random.default_rng(seed)
    return {
        "ra": random.uniform(0, 2 * np.pi, count),
        "dec": random.normal(0.6, 0.004, count),
        "luminosity_distance": random.normal(500, 50, count),
    }


def everywhere(count):
    return ring(count) | {"dec": np.arcsin(np.random.default_rng(1).uniform(-1, 1, count))}


@pytest.mark.parametrize(
    ("samples", "steradians"),
    [
        (blob(3000), -2 * np.pi * 0.02**2 * np.log(0.1)),
        (ring(3000), 2 * np.pi * np.cos(0.6) * 2 * 1.645 * 0.004),
        (everywhere(3000), 0.9 * 4 * np.pi),
        ({name: np.repeat(each, 3) for name, each in blob(1000).items()}, 0.005787),
    ],
    ids=["blob", "ring", "everywhere", "repeated draws"],
)
def test_area(samples, steradians):
    assert SkyMap.of(samples).area(0.9) == pytest.approx(steradians * SQUARE_DEGREES, rel=0.1)


@pytest.mark.parametrize(("deviation", "held"), [(1, 1), (100, 100), (520, 520), (900, 550)])
def test_distance_layers_have_the_moments_asked_for(deviation, held, tmp_path):
    found = SkyMap.of(blob(100))
    ones = np.ones(len(found.orders))
    values = found.values._replace(mean=1000 * ones, deviation=deviation * ones)
    dataclasses.replace(found, values=values).write(tmp_path / "map.fits", {})
    mu, sigma, norm = tuple(fits.getdata(tmp_path / "map.fits")[0])[2:]
    r = np.linspace(0, 1e4, 200_001)
    density = norm * r**2 * scipy.stats.norm.pdf(r, mu, sigma)
    total, mean, square = (scipy.integrate.trapezoid(density * r**n, r) for n in range(3))
    assert (total, mean, np.sqrt(square - mean**2)) == pytest.approx((1, 1000, held), rel=1e-3)


@pytest.fixture(scope="module")
def result(saved):
    old = tp.load_result(saved / "result-3.h5")
    samples = blob(3000) | {"geocent_time": np.full(3000, 1126259462.4)}
    return dataclasses.replace(old, samples=samples, provenance=old.provenance | {"event": "é\n"})


def test_ligo_skymap_reads_it_and_finds_it_calibrated(result, tmp_path):
    reader = pytest.importorskip("ligo.skymap.io")
    from astropy.coordinates import SkyCoord
    from ligo.skymap.postprocess import crossmatch

    result.to_skymap(tmp_path / "map.fits.gz")
    table = reader.read_sky_map(str(tmp_path / "map.fits.gz"), moc=True)
    assert table.meta["gps_time"] == pytest.approx(1126259462.4, abs=1e-3)
    assert table.meta["instruments"] == {"H1", "L1"}
    assert table.meta["objid"] == r"\xe9\n"
    fresh = blob(2000, seed=1)
    places = SkyCoord(*fresh.values(), unit=("rad", "rad", "Mpc"))
    found = crossmatch(table, places, contours=(0.5, 0.9))
    assert found.contour_areas == pytest.approx(list(result.sky_areas().values()), rel=1e-3)
    for ranks in (found.searched_prob, found.searched_prob_vol, found.searched_prob_dist):
        assert 0.87 < np.mean(ranks < 0.9) < 0.95
    # The distance in one direction is far better known than over the whole sky.
    peak = table[table["PROBDENSITY"].argmax()]
    assert 27 < peak["DISTSIGMA"] < 38 < 60 < table.meta["diststd"]


def test_ligo_skymap_commands_take_it(result, tmp_path):
    stats = pytest.importorskip("ligo.skymap.tool.ligo_skymap_stats")
    plot = pytest.importorskip("ligo.skymap.tool.ligo_skymap_plot")
    wide = dataclasses.replace(result, samples=result.samples | blob(3000, width=0.2))
    wide.to_skymap(path := str(tmp_path / "map.fits"))
    stats.main([path, "-p", "90", "-o", str(tmp_path / "stats.tsv")])
    titles, values = (
        line.split("\t") for line in (tmp_path / "stats.tsv").read_text().splitlines()[-2:]
    )
    assert float(values[titles.index("area(90)")]) == pytest.approx(
        wide.sky_areas()["90%"], rel=1e-3
    )
    with matplotlib.rc_context():
        plot.main([path, "--dpi", "40", "-o", str(tmp_path / "map.png")])
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_lisa_s_map_is_equatorial():
    """The ecliptic's pole lies at 18 hours, and 23.44 degrees from the equator's."""
    samples = blob(500)
    samples["ecliptic_longitude"] = samples.pop("ra")
    samples["ecliptic_latitude"] = np.pi / 2 - abs(samples.pop("dec"))
    samples["ecliptic_longitude"] += np.linspace(0, 2 * np.pi, 500)
    found = SkyMap.of(samples)
    peak = found.values.density.argmax()
    ra, dec = healpix.healpix_to_lonlat(
        found.indices[peak], 2 ** found.orders[peak], order="nested"
    )
    assert (ra.deg, dec.deg) == pytest.approx((270, 66.56), abs=1.5)


def test_what_can_have_no_map_is_refused(result, saved, tmp_path):
    host = dataclasses.replace(result, samples=result.samples | {"ra": np.ones(3000)})
    with pytest.raises(tp.InputError, match="fixed ra and dec"):
        host.to_skymap(tmp_path / "map.fits")
    with pytest.raises(tp.InputError, match="no sky position"):
        tp.load_result(saved / "result-2.h5").to_skymap(tmp_path / "map.fits")
    with pytest.raises(tp.InputError, match="must end in .fits"):
        result.to_skymap(tmp_path / "H1.hdf5")
    assert not list(tmp_path.iterdir())
