"""The settings that `fit` takes. A value left at `None` is chosen to suit the problem."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import ArrayLike

from tfpercival.core.arrays import whole_number
from tfpercival.core.band import Band
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import Psd
from tfpercival.instruments.detectors import DETECTORS, Detector
from tfpercival.instruments.noise import lisa_psd
from tfpercival.io.files import PathLike
from tfpercival.waveforms.functions import Waveform
from tfpercival.waveforms.taylorf2 import taylorf2


def _check(settings: Any, counts: tuple[str, ...], **choices: tuple[Any, ...]) -> None:
    kind = type(settings).__name__
    for name in counts:
        if (value := getattr(settings, name)) is not None:
            object.__setattr__(settings, name, whole_number(value, f"{kind}.{name}"))
    for name, allowed in choices.items():
        if (value := getattr(settings, name)) not in allowed:
            raise InputError(f"{kind}.{name} must be one of {allowed}, not {value!r}.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Physics:
    """The signal and the noise of a single-channel detector. The default is the paper's LISA.

    Attributes:
        waveform: Maps rows (n, 4) of chirp mass, symmetric mass ratio and the two spins, and
            frequencies (F,) in Hz, to complex strain (n, F). Its overall size does not matter.
        psd: Maps frequencies in Hz to the one-sided noise spectrum in 1/Hz.
        band: The frequency grid.
        noise_bank: Recorded noise (n, F) in 1/Hz on that grid, used in place of Gaussian draws.
    """

    waveform: Waveform = taylorf2
    psd: Psd = lisa_psd
    band: Band = field(default_factory=Band)
    noise_bank: ArrayLike | None = None

    def __post_init__(self) -> None:
        if not callable(self.waveform):
            raise InputError("waveform must be a callable of (parameters, frequencies).")
        if not isinstance(self.band, Band):
            raise InputError(f"band must be a Band(low, high, df), not {self.band!r}.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Observatories:
    """The ground-based detectors that a model serves, in any subset.

    Attributes:
        detectors: Names among H1, L1, V1 and K1, or `Detector` objects.
        low, high: The band, in Hz.
        psd: A typical noise curve, which training varies. The default suits the runs O1 to O4.
    """

    detectors: Sequence[str | Detector] = ("H1", "L1", "V1")
    low: float = 20.0
    high: float = 1024.0
    psd: Psd | None = None

    def __post_init__(self) -> None:
        found = [DETECTORS.get(d, d) if isinstance(d, str) else d for d in self.detectors]
        if (
            not found
            or not all(isinstance(d, Detector) for d in found)
            or len({str(getattr(d, "name", d)) for d in found}) < len(found)
        ):
            raise InputError(
                f"detectors must be distinct names among {', '.join(DETECTORS)} or Detector "
                f"objects, not {self.detectors!r}."
            )
        if not (10 <= self.low <= 40 and 256 <= self.high <= 1024):
            raise InputError(
                "The band must start from 10 to 40 Hz and end from 256 to 1024 Hz, not at "
                f"{self.low} and {self.high}."
            )
        object.__setattr__(self, "detectors", tuple(found))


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
        _check(self, ("width", "peaks"))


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
        _check(self, ("width", "depth"))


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
        _check(self, ("filters", "width"))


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
        _check(self, ("components",), family=("chain", "gaussian", None))


@dataclass(frozen=True, kw_only=True)
class Histogram:
    """A histogram head for one or two parameters, with `bins` along each."""

    bins: int | None = None

    def __post_init__(self) -> None:
        _check(self, ("bins",))


@dataclass(frozen=True, kw_only=True)
class Training:
    """How the posterior network is trained.

    Attributes:
        steps: Optimiser steps. Training on a finite set may stop earlier.
        batch_size: Examples in a step, over all replicas.
        learning_rate: Its peak, after a short warm-up and before a decay to zero.
        loss: "log" is the negative log density, which for a histogram is the cross-entropy.
            "squared" is the squared distance between densities.
        optimizer: "muon" orthogonalises the steps of the hidden layers; "adam" is the paper's.
        checkpoint: A file that holds the run's progress. The same call resumes from it.
        tensorboard: A folder for TensorBoard's log.
    """

    steps: int | None = None
    batch_size: int = 512
    learning_rate: float | None = None
    loss: Literal["log", "squared"] = "log"
    optimizer: Literal["muon", "adam"] | None = None
    checkpoint: PathLike | None = None
    tensorboard: PathLike | None = None

    def essentials(self) -> dict[str, Any]:
        """The settings that decide the trained model."""
        return {k: v for k, v in vars(self).items() if k not in ("checkpoint", "tensorboard")}

    def __post_init__(self) -> None:
        _check(
            self, ("steps", "batch_size"), loss=("log", "squared"), optimizer=("muon", "adam", None)
        )
        if self.learning_rate is not None and not 0 < self.learning_rate < float("inf"):
            raise InputError(f"learning_rate must be positive, not {self.learning_rate}.")


def record(settings: Any) -> dict[str, Any]:
    """Settings, or a user's Keras network, as plain data for a model's metadata."""
    if dataclasses.is_dataclass(settings) and not isinstance(settings, type):
        return {"kind": type(settings).__name__, **dataclasses.asdict(settings)}
    return {"kind": "custom", "class": type(settings).__name__}
