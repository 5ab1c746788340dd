"""How well will LISA measure these binaries? Writes maps to forecast.png.

python examples/forecast.py [SIGNALS]
"""

import sys

import tfpercival as tp

forecast = tp.forecast(
    tp.load("lisa-nonspinning"), signals=int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
)
print(forecast)
forecast.plot("forecast.png")
