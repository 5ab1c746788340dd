"""Priors in which the range of one mass parameter depends on the other."""

import tfpercival as tp

COMPONENTS = tp.Prior(mass_1=(2, 10), mass_2=(1, 6), chi_1=(-1, 1))
CONSTRAINED = tp.Prior(
    chirp_mass=(25, 100),
    mass_ratio=(0.05, 1),
    mass_1=tp.Constraint(5, 100),
    mass_2=tp.Constraint(20, 100),
)
