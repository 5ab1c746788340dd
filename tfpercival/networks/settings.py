"""The front ends and heads that `fit` takes. A value left at `None` is chosen to suit."""

from dataclasses import dataclass
from typing import Literal

from tfpercival.core.arrays import check_choice, check_counts


@dataclass(frozen=True, kw_only=True)
class MatchedFilter:
    """A front end that finds the likelihood's peaks in a template bank, and describes each.

    Attributes:
        width: Units in each layer of the network that reads a peak.
        peaks: How many peaks make up the posterior.
    """

    width: int | None = None
    peaks: int | None = None

    def __post_init__(self) -> None:
        check_counts(self, "width", "peaks")


@dataclass(frozen=True, kw_only=True)
class Perceptron:
    """A front end of dense layers.

    Attributes:
        width: Units in each layer.
        depth: Gated residual blocks or, without `residual`, plain leaky-ReLU layers.
    """

    width: int = 128
    depth: int = 3
    residual: bool = True

    def __post_init__(self) -> None:
        check_counts(self, "width", "depth")


@dataclass(frozen=True, kw_only=True)
class Convolutional:
    """A front end for time series (n, T) or (n, T, channels): convolutions, then a perceptron.

    Attributes:
        filters: Channels of each convolution.
        width: Units in each dense layer.
    """

    filters: int = 32
    width: int = 128

    def __post_init__(self) -> None:
        check_counts(self, "filters", "width")


@dataclass(frozen=True, kw_only=True)
class Mixture:
    """A mixture head.

    Attributes:
        components: Normal distributions in each conditional of a chain, or Gaussians in all.
        family: "chain" makes each parameter a mixture of truncated normals given the earlier
            ones. "gaussian" is the paper's mixture of multivariate normals.
    """

    components: int | None = None
    family: Literal["chain", "gaussian"] | None = None

    def __post_init__(self) -> None:
        check_counts(self, "components")
        check_choice(self, "family", ("chain", "gaussian", None))


@dataclass(frozen=True, kw_only=True)
class Histogram:
    """A histogram head for one or two parameters, with `bins` along each."""

    bins: int | None = None

    def __post_init__(self) -> None:
        check_counts(self, "bins")
