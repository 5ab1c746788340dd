import dataclasses
import json

import numpy as np
import pytest
import scipy.signal
from scipy.special import i0e, logsumexp

import tfpercival as tp
from tfpercival.instruments.detectors import DETECTORS, sidereal_time
from tfpercival.instruments.noise import ground_psd
from tfpercival.priors.binary import waveform_rows
from tfpercival.problems.ground.conditioning import condition
from tfpercival.problems.ground.distance import DistanceIntegral
from tfpercival.problems.ground.extrinsic import draw_pool, responses_of
from tfpercival.problems.ground.overlaps import Overlaps
from tfpercival.problems.ground.welch import off_source_psd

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


def rows_of(source):
    return waveform_rows({name: np.array([source[name]]) for name in list(SOURCE)[:4]})


def angles_of(source):
    return np.array(
        [
            [
                source["ra"] - sidereal_time(TIME),
                source["dec"],
                source["psi"],
                source["theta_jn"],
                source["geocent_time"] - TIME,
            ]
        ]
    ).T


@pytest.fixture(scope="module")
def ligo(shipped):
    return shipped("ligo-bbh")


@pytest.fixture(scope="module")
def inject(ligo):
    """Makes 32 s of strain. The noise, and its phases at `TIME`, do not depend on the sampling."""

    def make(name, source=SOURCE, rate=2048, start=-20.0, noise=1.0, seed=0):
        f = np.arange(1, 32 * 8192 + 1) / 32
        response, arrival = responses_of([DETECTORS[name]], angles_of(source))
        signal = ligo.roman.strain(rows_of(source), np.clip(f, 20, 1500))[0]
        signal *= (
            (f >= 20)
            * response[0]
            * np.exp(2j * (source["phase"] - np.pi * f * arrival[0]))
            / source["luminosity_distance"]
        )
        draws = np.random.default_rng([seed, ord(name[0])]).normal(size=(len(f), 2)) @ [1, 1j]
        spectrum = (signal + noise * draws * np.sqrt(8 * psd(f))) * np.exp(
            2j * np.pi * f * ((TIME + start) - TIME)
        )
        return tp.TimeSeries(
            np.fft.irfft(np.r_[0, spectrum[: 16 * rate]]) * rate,
            TIME + start,
            1 / rate,
            f"{name}.hdf5",
            name,
        )

    return make


def test_snr_and_likelihood_agree_with_bilby(ligo):
    bilby = pytest.importorskip("bilby")
    bilby.core.utils.random.seed(0)
    generator = bilby.gw.WaveformGenerator(
        32,
        2048,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": "IMRPhenomXAS",
            "reference_frequency": 20.0,
            "minimum_frequency": 20.0,
        },
    )
    theirs = bilby.gw.detector.InterferometerList(["H1", "L1", "V1"])
    theirs.set_strain_data_from_power_spectral_densities(2048, 32, TIME - 24.123)
    theirs.inject_signal(parameters=SOURCE, waveform_generator=generator)
    likelihood = bilby.gw.GravitationalWaveTransient(theirs, generator)
    event = ligo._event(list(theirs), TIME, {d.name: d.power_spectral_density for d in theirs})[0]
    overlaps = Overlaps(
        ligo.roman, BAND, event.segments, waveform_rows(ligo._space.values(event.match.x[None]))[0]
    )
    for source in (SOURCE, SOURCE | {"chirp_mass": 21.2, "chi_1": 0.35, "psi": 0.8}):
        conjugates, norms, lag = overlaps.templates(rows_of(source))
        responses, times = responses_of(event.detectors, angles_of(source))
        responses *= np.exp(2j * source["phase"]) / source["luminosity_distance"]
        snr_squared = norms[0] * abs(responses[:, 0]) ** 2
        ours = (
            conjugates @ overlaps.combined(responses, times + lag).T
        ).real.item() - snr_squared.sum() / 2
        assert ours == pytest.approx(likelihood.log_likelihood_ratio(source), abs=0.3)
        if source is SOURCE:
            np.testing.assert_allclose(
                snr_squared**0.5, [d.meta_data["optimal_SNR"] for d in theirs], rtol=3e-3
            )


def whitened_spectrum(series, curve=psd):
    segment = condition(series, TIME, curve, BAND, 8.0)
    return (segment.strain * np.sqrt(segment.weights))[: 400 * 32]


@pytest.mark.parametrize(
    ("rate", "start"), [(880, -20.0), (2048, -17.00031), (4096, -9.7), (16384, -28.1234567)]
)
def test_sample_rate_and_start_do_not_matter(inject, rate, start):
    ours, reference = (
        whitened_spectrum(inject("H1", rate=rate, start=start)),
        whitened_spectrum(inject("H1")),
    )
    assert np.linalg.norm(ours - reference) < 0.02 * np.linalg.norm(reference)


def test_welch_estimate_is_unbiased_and_ignores_the_signal_and_a_glitch(inject):
    series = inject("H1", SOURCE | {"luminosity_distance": 100.0})
    series.strain[9000] += 1e-18
    f = np.arange(25, 800, 0.25)
    ratio = off_source_psd(series, TIME)(f) / psd(f)
    assert 0.95 < np.mean(ratio) < 1.4
    clean = off_source_psd(inject("H1"), TIME)(f) / psd(f)
    assert np.mean(1 / clean) == pytest.approx(1, abs=0.05)
    assert np.std(clean) < 0.2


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


@pytest.fixture(scope="module")
def clean(ligo, inject):
    data = [inject("H1"), inject("L1", rate=4096, start=-25.4)]
    return data, ligo.refine(data, time=TIME, psd=psd, seed=0, effective_sample_size=1000)


def test_injection_is_recovered_in_all_eleven_parameters(clean, tmp_path):
    result = clean[1]
    assert not result.warnings and result.efficiency > 0.4
    for name, truth in SOURCE.items():
        assert 0.001 < np.mean(result.samples[name] < truth) < 0.999, name
    assert np.all(result.samples["chirp_mass_source"] < result.samples["chirp_mass"])
    result.to_bilby(tmp_path / "r.json")
    result.save(tmp_path / "r.h5")
    assert set(tp.load_result(tmp_path / "r.h5").provenance["data"]["detectors"]) == {"H1", "L1"}


@pytest.mark.parametrize(
    ("damage", "messages"),
    [
        ((-2.5, -1.9, blip(-2.2)), ["2.20 s before the event, was removed from H1.hdf5"]),
        ((-12, -9, lambda s, t: np.nan), []),
    ],
)
def test_a_glitch_or_a_distant_gap_leaves_the_answer(ligo, clean, damage, messages):
    (hanford, livingston), reference = clean
    result = ligo.refine(
        [with_samples(hanford, *damage), livingston],
        time=TIME,
        psd=psd,
        seed=0,
        effective_sample_size=500,
    )
    assert len(result.warnings) == len(messages) and all(
        m in w for m, w in zip(messages, result.warnings, strict=True)
    )
    assert result.log_bayes_factor == pytest.approx(reference.log_bayes_factor, abs=2.5)
    assert (
        abs(result.samples["chirp_mass"].mean() - reference.samples["chirp_mass"].mean())
        < 0.4 * reference.samples["chirp_mass"].std()
    )


def test_warnings(ligo, inject):
    def doubts(series, curve=psd):
        return " ".join(ligo.posterior(series, time=TIME, psd=curve).warnings)

    assert "noiseless injection" in doubts(inject("H1", noise=0))
    late = inject("H1", SOURCE | {"geocent_time": TIME + 0.3})
    assert float(doubts(late).split("Use the time ")[1][:13]) == pytest.approx(TIME + 0.3, abs=0.06)
    assert not doubts(inject("H1", SOURCE | {"geocent_time": TIME - 0.095}))
    assert "No signal" in doubts(inject("L1", SOURCE | {"luminosity_distance": 1e5}))
    assert "too close to the signal" in doubts(
        with_samples(inject("H1"), -0.4, -0.2, blip(-0.3, 5e-21))
    )
    assert "times as large as its noise curve" in doubts(inject("H1", noise=1.4))
    assert "were left out" in doubts(
        inject("H1"), tp.NoiseCurve(np.arange(20.0, 500), psd(np.arange(20.0, 500)))
    )
    light = SOURCE | {"chirp_mass": 6.5, "luminosity_distance": 200.0}
    assert "before the start" in doubts(
        with_samples(inject("H1", light), -30, -2.6, lambda s, t: np.nan)
    )


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda s: s, {"time": TIME + 100}, "lies outside H1.hdf5"),
        (lambda s: s, {"time": None}, "--time"),
        (lambda s: s, {"time": TIME - 19}, "too little data"),
        (lambda s: with_samples(s, -1, -0.5, lambda x, t: np.nan), {}, "gap of NaN"),
        (lambda s: with_samples(s, -30, -4, lambda x, t: np.nan), {}, "--psd"),
        (lambda s: dataclasses.replace(s, strain=s.strain * 1e21), {}, "wrong units"),
        (lambda s: dataclasses.replace(s, detector=None), {}, "does not name its detector"),
        (lambda s: {"L1": s}, {}, "is from H1"),
        (lambda s: [s, s], {}, "both from H1"),
        (
            lambda s: s,
            {"psd": tp.NoiseCurve(np.array([60.0, 900]), np.full(2, 1e-46))},
            "covers 60 to 900 Hz",
        ),
    ],
)
def test_bad_data(ligo, clean, change, options, cause):
    with pytest.raises(tp.InputError, match=cause):
        ligo.posterior(change(clean[0][0]), **{"time": TIME} | options)


def test_distance_integral_matches_quadrature():
    prior = tp.ground_prior().marginals["luminosity_distance"]
    distance = np.geomspace(10, 15000, 200001)
    for overlap, size in ((2.0, 3e3), (9.0, 2e4), (30.0, 5e3)):
        rho = size / distance
        exact = logsumexp(
            prior.log_prob(distance)
            + np.log(np.gradient(distance) * i0e(rho * overlap))
            + rho * overlap
            - rho**2 / 2
        )
        assert DistanceIntegral(prior, overlap, 1e4)(
            np.array([1j * overlap * size]), np.array([size**2])
        )[0] == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("names", [["V1"], ["H1", "L1"], ["H1", "L1", "V1"]])
def test_extrinsic_pool_matches_plain_monte_carlo_over_the_prior(ligo, inject, names):
    source, random = SOURCE | {"luminosity_distance": 4500.0}, np.random.default_rng(0)
    segments, detectors = (
        [condition(inject(n, source), TIME, psd, BAND, 8.0) for n in names],
        [DETECTORS[n] for n in names],
    )
    overlaps = Overlaps(ligo.roman, BAND, segments, rows_of(source)[0])
    integral = DistanceIntegral(
        ligo.prior.marginals["luminosity_distance"], 8, np.sqrt(overlaps.norms.sum())
    )

    def log_likelihood(responses, times):
        cells = np.rint(times.clip(-0.15, 0.15) * 8192).astype(int) + overlaps.series.shape[1] // 2
        return integral(
            np.sum(responses.conj() * np.take_along_axis(overlaps.series, cells, 1), 0),
            overlaps.norms @ abs(responses) ** 2,
        )

    a, b, c, d, e = random.uniform(-1, 1, (5, 1_000_000))
    plain = log_likelihood(
        *responses_of(
            detectors, np.array([np.pi * a, np.arcsin(b), np.pi * c, np.arccos(d), 0.1 * e])
        )
    )
    pool = draw_pool(overlaps, detectors, integral, 20000, random)
    terms = (
        pool.log_weights
        - logsumexp(pool.log_weights)
        + pool.log_factors
        + log_likelihood(pool.responses, pool.times)
    )
    assert logsumexp(terms[abs(pool.angles[4]) <= 0.1]) == pytest.approx(
        logsumexp(plain) - np.log(len(plain)), abs=0.1
    )


def test_fit_for_own_prior_and_detectors(inject):
    prior = tp.Prior(
        **tp.ground_prior(chirp_mass=(15, 40), spin=0).to_json(), mass_1=tp.Constraint(5, 60)
    )
    model = tp.fit(
        prior=prior,
        physics=tp.Observatories(detectors=["H1", "K1"]),
        training=tp.Training(steps=40, batch_size=128),
        progress=False,
    )
    source = SOURCE | {"chi_1": 0.0, "chi_2": 0.0}
    result = model.refine(
        [inject("H1", source), inject("K1", source)],
        time=TIME,
        psd=psd,
        seed=0,
        effective_sample_size=300,
    )
    assert result.efficiency > 0.3
    assert 0.001 < np.mean(result.samples["chirp_mass"] < 21) < 0.999


@pytest.mark.parametrize("name", ["GW150914", "GW170814", "GW191204_171526"])
def test_real_events_match_published_intervals(ligo, real_data, name):
    published, folder = (
        json.loads((real_data / "events/published.json").read_text())[name],
        real_data / "events" / name,
    )
    curves = {path.name[:2]: path for path in folder.glob("*_asd.txt")}
    result = ligo.refine(
        [tp.read(path) for path in folder.glob("*.hdf5")],
        time=published["gps"],
        psd=curves,
        seed=0,
        effective_sample_size=300,
    )
    for parameter in ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"):
        assert (
            published[parameter][0] < np.median(result.samples[parameter]) < published[parameter][2]
        )
    assert any(
        "9.44 s before the event, was removed" in message for message in result.warnings
    ) == (name == "GW191204_171526")


def test_network_is_calibrated_on_its_own_simulations(ligo):
    assert tp.check(ligo, signals=150, seed=3).passed


def test_another_prior_changes_the_evidence_by_its_volume(ligo, clean):
    data, reference = clean
    result = ligo.refine(
        data,
        time=TIME,
        psd=psd,
        seed=0,
        effective_sample_size=500,
        prior=tp.ground_prior(chirp_mass=(15, 30)),
    )
    gain = np.log((130**2 - 6**2) / (30**2 - 15**2))
    assert result.log_bayes_factor == pytest.approx(reference.log_bayes_factor + gain, abs=0.15)
