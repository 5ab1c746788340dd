"""Samples an event with cogwheel and nautilus, in an environment that has them.

    python cogwheel_event.py TASK.npz SAMPLES.npz

It runs on one thread, so that no waiting thread counts against it.
"""

import os
import sys
import time

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from cogwheel import data, likelihood, posterior, sampling

# cogwheel wants the event this many seconds into its data.
SHIFT = 4.0
LIVE_POINTS = 1000
PRIORS = {"IMRPhenomXAS": "IntrinsicAlignedSpinLVCPrior", "IMRPhenomXPHM": "IntrinsicLVCPrior"}
BILBY_NAMES = {
    "m1": "mass_1", "m2": "mass_2", "s1z": "chi_1", "s2z": "chi_2", "ra": "ra", "dec": "dec",
    "d_luminosity": "luminosity_distance", "weights": "weights",
}  # fmt: skip

task = np.load(sys.argv[1])
frequencies = task["frequencies"]
detectors = str(task["detectors"])
approximant = str(task["approximant"])
event = data.EventData(
    "event", frequencies, task["strain"] * np.exp(-2j * np.pi * frequencies * SHIFT),
    task["inverse_asd"], detectors, float(task["time"]), SHIFT,
)  # fmt: skip
# cogwheel would rescale the noise curve by the local noise level, and the comparison needs the same
# curve.
likelihood.CBCLikelihood.compute_asd_drift = lambda *_, **__: np.ones(len(detectors))

began = time.process_time()
target = posterior.Posterior.from_event(
    event,
    float(task["chirp_mass"]),
    approximant,
    PRIORS[approximant],
    prior_kwargs={"q_min": float(task["least_mass_ratio"])},
    ref_wf_finder_kwargs={"time_range": (-0.1, 0.1), "f_ref": 20.0},
)
settings = {"n_live": LIVE_POINTS, "n_eff": int(task["effective_samples"]), "seed": 0}
sampler = sampling.Nautilus(target, run_kwargs=settings)
# The public method would slow it with a profiler.
sampler._run()  # noqa: SLF001
samples = sampler.load_samples()
columns = {ours: samples[theirs].to_numpy() for theirs, ours in BILBY_NAMES.items()}
for body in "12":
    # Aligned spins come without their components in the plane.
    spin = samples.reindex(columns=[f"s{body}x_n", f"s{body}y_n", f"s{body}z"], fill_value=0.0)
    columns[f"a_{body}"] = np.linalg.norm(spin, axis=1)
    columns[f"tilt_{body}"] = np.arccos(columns[f"chi_{body}"] / columns[f"a_{body}"])
np.savez(sys.argv[2], core_seconds=time.process_time() - began, **columns)
