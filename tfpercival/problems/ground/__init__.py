"""Mergers in a network of ground-based detectors."""

from tfpercival.priors.binary import SPINS
from tfpercival.problems.ground.priors import check_ground_prior, ground_prior, is_ground_based
from tfpercival.problems.ground.settings import observatories_from_flags
from tfpercival.problems.protocols import ProblemKind, ShippedPrior, imported_late

KIND = ProblemKind(
    name="events",
    problem=imported_late(f"{__name__}.problem:GroundProblem"),
    recipe=imported_late(f"{__name__}.recipe:GroundRecipe"),
    accepts=is_ground_based,
    check_prior=check_ground_prior,
    shipped={"ligo-bbh": ShippedPrior(ground_prior(), ("chirp_mass", "mass_ratio", *SPINS))},
    physics_from_flags=observatories_from_flags,
    fit_roman=imported_late(f"{__name__}.roman:fit_scale_free_roman"),
    by_detector=True,
)
