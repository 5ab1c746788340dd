"""The warning for data that are unlike every simulation."""

from collections.abc import Mapping

from tfpercival.core.warnings import Code, Message, flagged
from tfpercival.networks.summary import Outlier


def outlier_limits(simulated: Outlier) -> dict[str, float]:
    """Twice the farthest of thousands of simulations, which allows for long tails."""
    return {"most_deviation": 2 * float(simulated.deviation.max())}


def outlier_warnings(outlier: Outlier, limits: Mapping[str, float]) -> list[Message]:
    far = outlier.deviation > limits["most_deviation"]
    return flagged(
        far,
        Code.FAR_FROM_SIMULATIONS,
        f"The data lie {outlier.deviation[far.argmax()]:.3g} standard deviations from the "
        "simulations, beyond what the network has seen. Check their units, their column order "
        "and any value that the simulations held constant, or widen the prior.",
    )
