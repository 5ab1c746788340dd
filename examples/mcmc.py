"""The network as an MCMC proposal, beside gradient-based sampling and a random walk.

python examples/mcmc.py [STEPS]
"""

import sys
import warnings

import numpy as np

import tfpercival as tp

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
warnings.simplefilter("ignore", tp.PosteriorWarning)  # R-hat is in the table.

for name in ("lisa-nonspinning", "lisa-spinning"):
    model = tp.load(name)
    data, truths = model.simulate(1, seed=5)
    model.posterior(data[0]).sample(1)
    print(f"{name}\n  method       accepted  R-hat  effective samples  a second")
    for method in ("network", "hmc", "random-walk"):
        chains = model.mcmc(data[0], method=method, steps=steps, seed=0)
        size = chains.effective_sample_size
        print(
            f"  {method:12} {chains.acceptance_rate:8.2f} {chains.r_hat:6.2f} {size:18.0f} "
            f"{size / chains.seconds:9.0f}"
        )
    fisher = model.fisher([truths[parameter][0] for parameter in model.prior.parameters])
    exact = model.refine(data[0], seed=0).samples["chirp_mass"].std()
    print(
        f"  chirp-mass error: exact {exact:.0f}, Fisher {np.sqrt(np.linalg.inv(fisher)[0, 0]):.0f}"
    )
