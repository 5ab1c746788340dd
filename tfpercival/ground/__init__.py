"""Mergers in a network of ground-based detectors."""

from tfpercival.ground.configurations import SHIPPED, observatories_from_flags
from tfpercival.priors.ground import check_ground_prior
from tfpercival.problem import ProblemKind, ShippedPrior, imported_late

KIND = ProblemKind(
    names=("events", "inspirals", "precessing-events"),
    problem=imported_late(f"{__name__}.problem:GroundProblem"),
    recipe=imported_late(f"{__name__}.recipe:GroundRecipe"),
    accepts=lambda prior, physics: "luminosity_distance" in prior,
    check_prior=check_ground_prior,
    shipped=lambda: {
        name: ShippedPrior(each.prior(), each.parameters) for name, each in SHIPPED.items()
    },
    physics_from_flags=observatories_from_flags,
    fit_roman=imported_late(f"{__name__}.recipe:fit_roman"),
    by_detector=True,
    inject=imported_late(f"{__name__}.injection:inject"),
)
