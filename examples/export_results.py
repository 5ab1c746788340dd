"""A result in pandas, ArviZ, CSV, bilby and its own file. Needs the results and bilby extras."""

import arviz
import bilby

import tfpercival as tp

model = tp.load("lisa-nonspinning")
result = model.refine(model.simulate(1, seed=5)[0][0], seed=0)

print(result.to_pandas()[["mass_1", "mass_2", "snr"]].describe())
print(arviz.summary(result.to_arviz(), var_names=["chirp_mass", "snr"], kind="stats"))
result.to_csv("samples.csv")
result.to_bilby("bilby_result.json")
print(
    "bilby reads a log Bayes factor of", bilby.read_in_result("bilby_result.json").log_bayes_factor
)
result.save("result.h5")
print("The saved result was made with seed", tp.load_result("result.h5").provenance["seed"])
