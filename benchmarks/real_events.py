"""A ground-based model on real events, beside their published 90% intervals.

    python benchmarks/events.py FOLDER [MODEL]

FOLDER holds published.json, and for each event a folder of strain files and any *_asd.txt tables.
The times leave out loading TensorFlow, the model and the files.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from event_folders import EFFECTIVE_SAMPLES, EventFolder

import tfpercival as tp

NAMES = ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance", "chi_p")


def main(root: str, name: str = "ligo-bbh") -> None:
    warnings.simplefilter("ignore", tp.PosteriorWarning)
    model = tp.load(name)
    inside = []
    ratios = []
    efficiencies = []
    print("event            network s  refine s  efficiency  widths / published; medians outside")
    for event, published in json.loads(Path(root, "published.json").read_text()).items():
        given = EventFolder(Path(root, event), published["gps"]).read()
        began = time.perf_counter()
        model.posterior(**given).sample(EFFECTIVE_SAMPLES)
        middle = time.perf_counter()
        result = model.refine(**given, seed=0, effective_sample_size=EFFECTIVE_SAMPLES)
        ended = time.perf_counter()
        names = [name for name in NAMES if name in result.samples]
        low, _, high = np.transpose([published[name] for name in names])
        lower, median, upper = np.quantile([result.samples[n] for n in names], [0.05, 0.5, 0.95], 1)
        inside.append((low < median) & (median < high))
        ratios.append((upper - lower) / (high - low))
        efficiencies.append(result.efficiency)
        print(
            f"{event:16} {middle - began:9.2f} {ended - middle:9.1f} {result.efficiency:11.3f}  "
            f"{ratios[-1].round(2)} {' '.join(np.array(names)[~inside[-1]])}",
            *result.warnings,
            sep="\n    ",
            flush=True,
        )
    print(
        f"{np.sum(inside)} of {np.size(inside)} medians inside; median width ratio "
        f"{np.median(ratios):.2f}; median efficiency {np.median(efficiencies):.3f}"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
