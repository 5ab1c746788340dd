"""The accuracy and the cost of `tfpercival infer --refine` on injections.

    python benchmarks/refined_cases.py FOLDER [--model NAME] [--waveform NAME] [--seeds N]
        [--samples 2000]

Each folder in FOLDER holds one injection: its strain, its ASD tables, truth.json and perhaps
reference.npz, which has equally weighted samples from another code. hard_cases.py writes such
folders. The first run of a case that has no reference serves as that of its other runs.

Each row is one whole command, from starting Python to writing the effective samples. It gives the
largest Jensen-Shannon divergence of any parameter from the reference, and the largest difference
from bilby's log likelihood among 100 samples, for which bilby reads the same files.
"""

import argparse
import json
from pathlib import Path

import bilby
import numpy as np
from bilby_problem import LOWEST_FREQUENCY, PROBLEMS, waveform_generator
from divergences import largest_divergence
from event_folders import EFFECTIVE_SAMPLES, EventFolder

import tfpercival as tp
from tfpercival.core.parameters import rows_of

CHECKED_SAMPLES = 100
COLUMNS = (
    "case", "seconds", "core-seconds", "GB", "effective samples", "efficiency", "log Bayes factor",
    "divergence", "log likelihood less bilby's", "truths inside 99%", "warnings",
)  # fmt: skip


def bilby_likelihood(event: EventFolder, approximant: str) -> bilby.Likelihood:
    detectors = bilby.gw.detector.InterferometerList([])
    for series in event.read()["data"]:
        detector = bilby.gw.detector.get_empty_interferometer(series.detector)
        detector.minimum_frequency = LOWEST_FREQUENCY
        detector.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            asd_file=str(event.noise_files[series.detector])
        )
        detector.strain_data.set_from_time_domain_strain(
            series.strain, 1 / series.dt, len(series.strain) * series.dt, series.start
        )
        detectors.append(detector)
    generator = waveform_generator(approximant, detectors.duration, detectors.sampling_frequency)
    return bilby.gw.GravitationalWaveTransient(detectors, generator)


def largest_difference(result: tp.Result, likelihood: bilby.Likelihood) -> float:
    # bilby would take the tides from lambda_tilde, if it were there.
    columns = {name: values for name, values in result.samples.items() if name != "lambda_tilde"}
    samples = [rows_of(columns, row) for row in range(CHECKED_SAMPLES)]
    differences = [
        sample["log_likelihood"] - likelihood.log_likelihood_ratio(sample) for sample in samples
    ]
    return float(max(differences, key=abs))


def truths_inside(result: tp.Result, truth: dict[str, float]) -> str:
    names = [name for name in truth if name in result.samples]
    ranks = np.array([np.mean(result.samples[name] < truth[name]) for name in names])
    return f"{np.sum(abs(ranks - 0.5) < 0.495)} of {len(names)}"


def run_case(folder: Path, options: argparse.Namespace) -> None:
    truth = json.loads((folder / "truth.json").read_text())
    event = EventFolder(folder, truth["geocent_time"])
    likelihood = bilby_likelihood(
        event, options.waveform or PROBLEMS[options.problem or options.model].approximant
    )
    flags = ["--waveform", options.waveform] if options.waveform else []
    if options.estimate:
        flags += ["--chirp-mass", 1.005 * truth["chirp_mass"]]
    has_reference = (folder / "reference.npz").exists()
    reference = dict(np.load(folder / "reference.npz")) if has_reference else None
    for seed in range(options.seeds):
        result, cost = event.refine_by_command(
            options.model, [*flags, "--seed", seed], options.samples
        )
        row = (
            event.name,
            f"{cost.seconds:.0f}",
            f"{cost.core_seconds:.0f}",
            f"{cost.gigabytes:.1f}",
            f"{result.effective_sample_size:.0f}",
            f"{result.efficiency:.3f}",
            f"{result.log_bayes_factor:.2f} +/- {result.log_bayes_factor_error:.2f}",
            largest_divergence(reference, result.samples) if reference else "",
            f"{largest_difference(result, likelihood):.3f}",
            truths_inside(result, truth),
            ", ".join(result.warning_codes),
        )
        print(f"| {' | '.join(row)} |", flush=True)
        reference = reference or {k: v for k, v in result.samples.items() if k in truth}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="ligo-precessing")
    parser.add_argument(
        "--problem", choices=PROBLEMS, help="the shipped model that --model is like"
    )
    parser.add_argument("--waveform", help="by default the model's own")
    parser.add_argument("--estimate", action="store_true", help="give --chirp-mass, 0.5%% off")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--samples", type=int, default=EFFECTIVE_SAMPLES)
    options = parser.parse_args()
    bilby.core.utils.logger.setLevel("ERROR")
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|")
    for truth in sorted(options.folder.glob("**/truth.json")):
        run_case(truth.parent, options)


if __name__ == "__main__":
    main()
