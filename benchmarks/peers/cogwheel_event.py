"""Samples an event with cogwheel and nautilus, in an environment that has cogwheel-pe.

python cogwheel_event.py DATA.npz SAMPLES.npz
"""

import sys
import tempfile
import time

import numpy as np
from cogwheel import data, likelihood, posterior, sampling

SHIFT = 4.0

given = np.load(sys.argv[1])
frequencies = given["frequencies"]
event = data.EventData(
    "event", frequencies, given["strain"] * np.exp(-2j * np.pi * frequencies * SHIFT),
    given["inverse_asd"], "HL", float(given["time"]), SHIFT,
)  # fmt: skip
# cogwheel would rescale the noise curve by the local noise level, and the comparison needs the same
# curve.
likelihood.CBCLikelihood.compute_asd_drift = lambda self, *arguments, **options: np.ones(2)

began = time.perf_counter()
target = posterior.Posterior.from_event(
    event,
    30.0,
    "IMRPhenomXAS",
    "IntrinsicAlignedSpinLVCPrior",
    prior_kwargs={"mchirp_range": (22, 40), "q_min": 0.125},
    ref_wf_finder_kwargs={"time_range": (-0.1, 0.1)},
)
sampler = sampling.Nautilus(target, run_kwargs={"n_live": 1000, "n_eff": 8000, "seed": 0})
with tempfile.TemporaryDirectory() as folder:
    sampler.run(folder)
    samples = sampler.load_samples()
columns = {
    name: samples[name].to_numpy() for name in ("m1", "m2", "s1z", "s2z", "d_luminosity", "weights")
}
np.savez(sys.argv[2], seconds=time.perf_counter() - began, **columns)
