"""How the cost and the evidence of `refine` vary with its seed.

    python benchmarks/seeds.py FOLDER TIME [--model ligo-precessing] [--seeds 24] [--samples 2000]

FOLDER holds one event's strain and any ASD tables. The model is loaded and warmed up once. Run it
with OMP_NUM_THREADS=1, so that all the work is done, and timed, in this process.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from event_folders import EFFECTIVE_SAMPLES, EventFolder

import tfpercival as tp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("time", type=float)
    parser.add_argument("--model", default="ligo-precessing")
    parser.add_argument("--seeds", type=int, default=24)
    parser.add_argument("--samples", type=int, default=EFFECTIVE_SAMPLES)
    options = parser.parse_args()
    warnings.simplefilter("ignore", tp.PosteriorWarning)
    model = tp.load(options.model)
    event = EventFolder(options.folder, options.time).read()
    model.posterior(**event).sample(10, seed=0)
    rows = []
    for seed in range(options.seeds):
        began = time.process_time()
        result = model.refine(**event, seed=seed, effective_sample_size=options.samples)
        cost = time.process_time() - began
        rows.append((cost, result.log_bayes_factor, result.log_bayes_factor_error))
        print(f"seed {seed}:", *np.round(rows[-1], 3), *result.warning_codes, flush=True)
    costs, evidences, errors = np.transpose(rows)
    print(
        f"{options.folder.name}: median {np.median(costs):.1f} core-seconds, dearest "
        f"{costs.max() / np.median(costs):.2f} times that; log Bayes factor {evidences.mean():.3f} "
        f"scatters by {evidences.std(ddof=1):.3f}, with errors of {np.sqrt(np.mean(errors**2)):.3f}"
    )


if __name__ == "__main__":
    main()
