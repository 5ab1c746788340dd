"""GW150914 by refine and by cogwheel, on the same conditioned data, waveform and prior.

    python benchmarks/independent_sampler.py PEER_PYTHON H1_FILE L1_FILE [MODEL]

PEER_PYTHON is the interpreter of an environment with cogwheel-pe. Its samples are reweighted from
its Euclidean distance prior and its spin limit of 1 to the model's. It samples chirp masses of 22
to 40 only, which holds the whole posterior.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial.distance import jensenshannon

import tfpercival as tp
from tfpercival.priors.binary import complete

TIME = 1126259462.4
NAMES = (
    "chirp_mass",
    "mass_ratio",
    "mass_1",
    "mass_2",
    "chi_1",
    "chi_2",
    "chi_eff",
    "luminosity_distance",
)

peer, *files = sys.argv[1:4]
model = tp.load(sys.argv[4] if len(sys.argv) > 4 else "ligo-bbh")
strain = [tp.read(path) for path in files]
began = time.perf_counter()
ours = model.refine(strain, time=TIME, seed=0, effective_sample_size=8000)
print(
    f"tfpercival: {ours.effective_sample_size:.0f} effective samples in "
    f"{time.perf_counter() - began:.1f} s",
    flush=True,
)

spectra = model.problem.find_event(strain, TIME, None).spectra
with tempfile.TemporaryDirectory() as folder:
    frequencies = spectra.frequencies
    np.savez(
        f"{folder}/data.npz",
        time=TIME,
        frequencies=frequencies,
        strain=spectra.strain,
        inverse_asd=np.sqrt(spectra.weights / (4 * frequencies[1])),
    )
    script = Path(__file__).parent / "peers/cogwheel_event.py"
    subprocess.run(
        [peer, script, f"{folder}/data.npz", f"{folder}/samples.npz"],
        check=True,
        stdout=subprocess.DEVNULL,
    )
    found = dict(np.load(f"{folder}/samples.npz"))

keys = {
    "mass_1": "m1",
    "mass_2": "m2",
    "chi_1": "s1z",
    "chi_2": "s2z",
    "luminosity_distance": "d_luminosity",
}
theirs = complete({name: found[key] for name, key in keys.items()})
distance = theirs["luminosity_distance"]
weights = (
    found["weights"]
    * np.exp(model.prior.marginals["luminosity_distance"].log_prob(distance))
    / distance**2
)
for spin in (abs(theirs["chi_1"]), abs(theirs["chi_2"])):
    weights *= np.maximum(np.log(0.99 / spin), 0) / np.log(1 / spin)
print(
    f"cogwheel: {weights.sum() ** 2 / np.sum(weights**2):.0f} effective samples in "
    f"{found['seconds']:.0f} s"
)
for name in NAMES:
    # Twenty bins of equal probability: sampling noise alone gives about 0.0006 nats.
    edges = np.r_[-np.inf, np.quantile(ours.samples[name], np.arange(1, 20) / 20), np.inf]
    counts = (
        np.histogram(ours.samples[name], edges)[0],
        np.histogram(theirs[name], edges, weights=weights)[0],
    )
    print(f"{name:20} Jensen-Shannon divergence {jensenshannon(*counts) ** 2:.4f} nats")
