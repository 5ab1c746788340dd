"""Black holes with precession and higher modes, in a network of ground-based detectors."""

from tfpercival.priors.spins import PRECESSING_PARAMETERS
from tfpercival.problems.ground import settings as ground
from tfpercival.problems.ground.precessing import settings
from tfpercival.problems.protocols import ProblemKind, ShippedPrior, imported_late

KIND = ProblemKind(
    name="precessing-events",
    problem=imported_late(f"{__name__}.problem:PrecessingProblem"),
    recipe=imported_late(f"{__name__}.recipe:PrecessingRecipe"),
    accepts=settings.is_ground_based_and_precessing,
    check_prior=settings.check_precessing_prior,
    shipped=lambda: {
        "ligo-precessing": ShippedPrior(settings.precessing_prior(), PRECESSING_PARAMETERS)
    },
    physics_from_flags=ground.observatories_from_flags,
    fit_roman=imported_late(f"{__name__}.recipe:fit_aligned_roman"),
    by_detector=True,
    inject=imported_late("tfpercival.problems.ground.chosen_signal:inject"),
)
