"""Exact samples and the evidence; then under another prior, and with the true waveform."""

import tfpercival as tp

model = tp.load("lisa-spinning")
data = model.simulate(1, seed=5)[0][0]

result = model.refine(data, seed=0)
print(result)
result.plot("refined.png")

slow_spins = tp.Prior(**model.prior.to_json() | {"chi_2": (-0.5, 0.5)})
other = model.refine(data, seed=0, prior=slow_spins)
print(
    f"\nlog Bayes factor for |chi_2| < 0.5: {other.log_bayes_factor - result.log_bayes_factor:+.2f}"
)

true = model.refine(data, seed=0, waveform=True)
print(
    "TaylorF2 in place of ROMAN changes it by "
    f"{true.log_bayes_factor - result.log_bayes_factor:+.3f}"
)
