"""Long inspirals, of neutron stars and light black holes, in ground-based detectors."""

from tfpercival.priors.binary import SPINS
from tfpercival.priors.tides import TIDES
from tfpercival.problems.ground.inspiral import settings
from tfpercival.problems.ground.settings import ground_prior
from tfpercival.problems.protocols import ProblemKind, ShippedPrior, imported_late

_PARAMETERS = ("chirp_mass", "mass_ratio", *SPINS)

KIND = ProblemKind(
    name="inspirals",
    problem=imported_late(f"{__name__}.problem:InspiralProblem"),
    recipe=imported_late(f"{__name__}.recipe:InspiralRecipe"),
    accepts=settings.is_long_inspiral,
    check_prior=settings.check_inspiral_prior,
    shipped=lambda: {
        "ligo-bns": ShippedPrior(settings.neutron_star_prior(), (*_PARAMETERS, *TIDES)),
        "ligo-light": ShippedPrior(
            ground_prior(chirp_mass=(1.9, 7), mass_ratio=(0.1, 1)), _PARAMETERS
        ),
    },
    physics_from_flags=settings.observatories_from_flags,
    fit_roman=imported_late(f"{__name__}.roman:fit_inspiral_roman"),
    by_detector=True,
    inject=imported_late("tfpercival.problems.ground.chosen_signal:inject"),
)
