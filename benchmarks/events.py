"""ligo-bbh on real events, beside their published 90% intervals.

    python benchmarks/events.py FOLDER [MODEL]

FOLDER holds published.json, and for each event a folder of strain files and any *_asd.txt tables.
"""

import json
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import tfpercival as tp

warnings.simplefilter("ignore", tp.PosteriorWarning)
root = Path(sys.argv[1])
model = tp.load(sys.argv[2] if len(sys.argv) > 2 else "ligo-bbh")
inside = []
ratios = []
efficiencies = []
print("event            network s  refine s  efficiency  inside  widths / published")
for name, published in json.loads((root / "published.json").read_text()).items():
    strain = [tp.read(path) for path in (root / name).glob("*.hdf5")]
    options = {
        "time": published["gps"],
        "psd": {p.name[:2]: tp.read_noise_curve(p) for p in (root / name).glob("*_asd.txt")},
    }
    began = time.perf_counter()
    model.posterior(strain, **options).sample(2000)
    middle = time.perf_counter()
    result = model.refine(strain, **options, seed=0, effective_sample_size=2000)
    ended = time.perf_counter()
    for parameter in ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"):
        row = result.summary()[parameter]
        (low, _, high) = published[parameter]
        inside.append(low < row["median"] < high)
        ratios.append((row["upper"] - row["lower"]) / (high - low))
    efficiencies.append(result.efficiency)
    print(
        f"{name:16} {middle - began:9.2f} {ended - middle:9.1f} {result.efficiency:11.2f} "
        f"{sum(inside[-4:]):7}  {np.round(ratios[-4:], 2)}",
        *result.warnings,
        sep="\n    ",
        flush=True,
    )
print(
    f"{sum(inside)} of {len(inside)} medians inside; median width ratio {np.median(ratios):.2f}; "
    f"median efficiency {np.median(efficiencies):.2f}"
)
print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")
