"""The paper's problem: a signal in one channel of Gaussian noise, reduced to a basis."""

from tfpercival.paper.settings import LISA_PRIORS, check_signal_prior, physics_from_flags
from tfpercival.problem import ProblemKind, imported_late

KIND = ProblemKind(
    names=("signals",),
    problem=imported_late(f"{__name__}.problem:ChannelProblem"),
    recipe=imported_late(f"{__name__}.recipe:ChannelRecipe"),
    check_prior=check_signal_prior,
    shipped=lambda: LISA_PRIORS,
    physics_from_flags=physics_from_flags,
    fit_roman=imported_late(f"{__name__}.roman:fit_reduced_roman"),
)
