"""A user's own simulator, or stored simulations. There is no waveform and no likelihood."""

from tfpercival.problem import ProblemKind, imported_late

KIND = ProblemKind(
    names=("simulator",),
    problem=imported_late(f"{__name__}.problem:SimulatorProblem"),
    recipe=imported_late(f"{__name__}.recipe:SimulatorRecipe"),
    simulated=True,
)
