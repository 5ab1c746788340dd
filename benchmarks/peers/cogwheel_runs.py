"""One event by tfpercival and by cogwheel, on the same conditioned data, waveform and prior.

    python benchmarks/independent_sampler.py PEER_PYTHON FOLDER TIME [--model NAME]

PEER_PYTHON is the interpreter of an environment with cogwheel-pe and nautilus-sampler. FOLDER holds
the event's strain files and any *_asd.txt tables. Each code is asked for 2000 effective samples.

Our cost is that of the whole command. cogwheel's leaves out starting Python and conditioning the
data, and it is told the chirp mass, around which it chooses its own range. Its samples are
reweighted from its Euclidean distance prior and its spin limit of 1 to the model's.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from bilby_problem import MOST_SPIN, PROBLEMS
from costs import cost_of
from divergences import jensen_shannon
from event_folders import EFFECTIVE_SAMPLES, EventFolder

import tfpercival as tp
from tfpercival.priors.spins import with_spin_components

PEER_SCRIPT = Path(__file__).parent / "peers/cogwheel_event.py"
NAMES = (
    "chirp_mass", "mass_ratio", "chi_eff", "chi_1", "chi_2", "chi_p", "a_1", "a_2", "tilt_1",
    "tilt_2", "luminosity_distance", "ra", "dec",
)  # fmt: skip


def run_cogwheel(peer: str, model: tp.Model, event: EventFolder, chirp_mass: float) -> dict:
    """Its weighted samples under bilby's names, and its `core_seconds`."""
    given = event.read()
    found = model.problem.observe(**given).event
    spectra = found.spectra
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            f"{folder}/task.npz",
            time=event.time,
            detectors="".join(detector.name[0] for detector in found.instrument.detectors),
            frequencies=spectra.frequencies,
            strain=spectra.strain,
            inverse_asd=np.sqrt(spectra.weights / (4 * spectra.frequencies[1])),
            approximant=PROBLEMS[model.name].approximant,
            least_mass_ratio=PROBLEMS[model.name].least_mass_ratio,
            chirp_mass=chirp_mass,
            effective_samples=EFFECTIVE_SAMPLES,
        )
        cost_of([peer, PEER_SCRIPT, f"{folder}/task.npz", f"{folder}/samples.npz"])
        return dict(np.load(f"{folder}/samples.npz"))


def weights_under(prior: tp.Prior, samples: dict) -> np.ndarray:
    distance = samples["luminosity_distance"]
    weights = samples["weights"] / distance**2
    weights *= np.exp(prior.marginals["luminosity_distance"].log_prob(distance))
    for body in "12":
        size = samples[f"a_{body}"]
        if f"a_{body}" in prior:
            weights *= size < MOST_SPIN
        else:
            weights *= np.maximum(np.log(MOST_SPIN / size), 0) / np.log(1 / size)
    return weights


def effective_size(weights: np.ndarray) -> float:
    return weights.sum() ** 2 / np.sum(weights**2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer")
    parser.add_argument("folder", type=Path)
    parser.add_argument("time", type=float)
    parser.add_argument("--model", default="ligo-bbh", choices=PROBLEMS)
    options = parser.parse_args()
    event = EventFolder(options.folder, options.time)
    ours, cost = event.refine_by_command(options.model, ["--seed", 0])
    print(f"tfpercival: {ours.effective_sample_size:.0f} effective samples, {cost}", flush=True)
    model = tp.load(options.model)
    found = run_cogwheel(options.peer, model, event, np.median(ours.samples["chirp_mass"]))
    core_seconds = found.pop("core_seconds")
    theirs = with_spin_components(found)
    weights = weights_under(model.prior, theirs)
    print(
        f"cogwheel: {effective_size(theirs['weights']):.0f} effective samples, or "
        f"{effective_size(weights):.0f} under our prior, in {core_seconds:.0f} core-seconds"
    )
    for name in (name for name in NAMES if name in ours.samples and name in theirs):
        divergence = jensen_shannon(ours.samples[name], theirs[name], weights)
        print(f"{name:20} Jensen-Shannon divergence {divergence:.4f} nats")


if __name__ == "__main__":
    main()
