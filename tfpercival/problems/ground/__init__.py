"""Mergers in a network of ground-based detectors."""

from tfpercival.priors.binary import SPINS
from tfpercival.problems.ground import settings
from tfpercival.problems.protocols import ProblemKind, ShippedPrior, imported_late

KIND = ProblemKind(
    name="events",
    problem=imported_late(f"{__name__}.problem:GroundProblem"),
    recipe=imported_late(f"{__name__}.recipe:GroundRecipe"),
    accepts=settings.is_ground_based,
    check_prior=settings.check_ground_prior,
    shipped=lambda: {
        "ligo-bbh": ShippedPrior(settings.ground_prior(), ("chirp_mass", "mass_ratio", *SPINS))
    },
    physics_from_flags=settings.observatories_from_flags,
    fit_roman=imported_late(f"{__name__}.roman:fit_scale_free_roman"),
    by_detector=True,
    inject=imported_late("tfpercival.problems.ground.chosen_signal:inject"),
)
