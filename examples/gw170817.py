"""The first neutron-star merger, from its strain files to the sky position and the tides.

    python examples/gw170817.py H1_FILE L1_FILE V1_FILE

The files are those of the Gravitational Wave Open Science Center, of any length and with or without
the glitch in L1. It writes three plots and the result.
"""

import argparse
import warnings

import numpy as np

import tfpercival as tp

TIME = 1187008882.43
# Where telescopes found the kilonova, in the galaxy NGC 4993.
HOST = {"ra": 3.44616, "dec": -0.40808}

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("files", nargs="+", help="strain files of H1, L1 and V1")
options = parser.parse_args()
warnings.simplefilter("ignore", tp.PosteriorWarning)  # They are printed below.

strain = [tp.read(path, time=TIME) for path in options.files]
model = tp.load("ligo-bns")
result = model.refine(strain, time=TIME, seed=0)
print(result, *result.warnings, sep="\n\n")
result.save("gw170817.h5")
result.plot_sky("gw170817-sky.png")
result.plot("gw170817-tides.png", parameters=["mass_ratio", "lambda_1", "lambda_2", "lambda_tilde"])

# The host lies at about 41 Mpc. Knowing that, the signal's amplitude gives the orbit's inclination.
host = tp.Prior(**HOST, luminosity_distance=(38, 44))
at_host = model.refine(strain, time=TIME, seed=0, prior=host, effective_sample_size=2000)
at_host.plot("gw170817-host.png", parameters=["luminosity_distance", "theta_jn"])
low, high = np.degrees(np.quantile(at_host.samples["theta_jn"], [0.05, 0.95]))
print(f"\nAt the host, the inclination is {low:.0f} to {high:.0f} degrees.")
