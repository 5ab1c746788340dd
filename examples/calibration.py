"""Run a P-P test of a model, and write its plot to pp.png.

python examples/calibration.py [SIGNALS]
"""

import sys

import tfpercival as tp

calibration = tp.check(
    tp.load("lisa-nonspinning"), signals=int(sys.argv[1]) if len(sys.argv) > 1 else 1000
)
print(calibration)
calibration.plot("pp.png")
