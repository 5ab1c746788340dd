"""Time, memory and accuracy of `fit` with default settings and a new ROMAN.

    python benchmarks/default_fits.py NAME [FOLDER]

NAME is a shipped prior or one of those below. The model is saved to FOLDER, if given.
"""

import resource
import sys
import time

began = time.perf_counter()
import tfpercival as tp  # noqa: E402

OTHERS = {
    "light": {"chirp_mass": (1e5, 1.8e5), "mass_ratio": (0.15, 1), "snr": (8, 30)},
    "heavy": {
        "chirp_mass": (8e5, 2e6),
        "symmetric_mass_ratio": (0.1, 0.25),
        "chi_1": 0.7,
        "chi_2": -0.4,
        "snr": (20, 30),
    },
    "components": {"mass_1": (3e5, 9e5), "mass_2": (2e5, 5e5), "snr": (8, 20)},
}

name = sys.argv[1]
prior = tp.Prior(**OTHERS[name]) if name in OTHERS else name
model = tp.fit(prior=prior, roman=tp.fit_roman(prior), progress=False)
print(
    f"{name}: {time.perf_counter() - began:.0f} s, "
    f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB"
)
print(tp.check(model, signals=1000, seed=1))
if len(sys.argv) > 2:
    model.save(sys.argv[2])
