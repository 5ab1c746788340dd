"""`inject`: simulated data that hold a chosen signal."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tfpercival.core.arrays import finite_array, generator
from tfpercival.core.errors import InputError
from tfpercival.core.series import TdiSeries, TimeSeries
from tfpercival.data.files import PathLike
from tfpercival.data.stored.model_folders import find_model, read_metadata
from tfpercival.data.strain.injections import write_injection
from tfpercival.problem import InjectionRequest
from tfpercival.registry import kind_of_model


@dataclass(frozen=True, eq=False)
class Injection:
    """What `inject` returns. Analyse it with `model.refine(injection.data, time=injection.time)`.

    Attributes:
        data: Each detector's strain by its name, or LISA's channels. They carry the truth, which
            plots then mark, and simulated ground-based strain carries its noise curve.
        time: The true `geocent_time` or, for LISA, `coalescence_time`.
        truth: Every parameter, derived ones included. Its `snr` is the optimal one.
    """

    data: dict[str, TimeSeries] | TdiSeries
    time: float
    truth: dict[str, float]

    def save(self, folder: PathLike) -> list[Path]:
        """Write the data and `truth.json` to a folder, and return the paths of the data's files."""
        return write_injection(folder, self.data, self.truth)


def inject(
    model: PathLike,
    source: Mapping[str, float],
    *,
    noise: Any = "gaussian",
    psd: Any = None,
    waveform: Callable[..., Any] | str | None = None,
    detectors: Sequence[str] | None = None,
    duration: float | None = None,
    sample_rate: float | None = None,
    generation: int | None = None,
    seed: int | None = None,
) -> Injection:
    """Put one signal into Gaussian noise, no noise, or your own data.

    `geocent_time` is the GPS time at which the waveform's time zero passes the Earth's centre, as
    in bilby. LISA's `coalescence_time` is when it passes the Solar System's barycentre. That zero
    lies near the peak of the amplitude, at a place that each approximant defines for itself.

    Args:
        model: The name or folder of a model, which sets the instrument and the default waveform.
        source: Two masses in the detector's frame, `luminosity_distance` or `snr`, and any other
            parameters. Spins and tides that are left out are zero, and angles are drawn at random.
        noise: "gaussian", "none", or data as `refine` takes them.
        psd: Noise curves as `refine` takes them, or "sangria" or "SciRDv1" to simulate for LISA.
        waveform: An approximant's name, or a function as `refine` takes it.
        detectors, duration, sample_rate: Those of simulated data, in seconds and Hz.
        generation: That of LISA's TDI, 1 or 2.
        seed: Of the noise and the random angles.
    """
    metadata = read_metadata(find_model(model))
    kind = kind_of_model(metadata, model)
    if kind.inject is None:
        raise InputError(
            f"inject serves ground-based models and lisa-mbhb. For {model}, use model.simulate."
        )
    if isinstance(noise, str) and noise not in ("gaussian", "none"):
        raise InputError(f'noise must be "gaussian", "none" or what `read` returns, not {noise!r}.')
    request = InjectionRequest(
        metadata=metadata,
        source=source,
        noise=noise,
        psd=psd,
        waveform=waveform,
        detectors=[detectors] if isinstance(detectors, str) else detectors,
        duration=_positive(duration, "duration"),
        sample_rate=_positive(sample_rate, "sample_rate"),
        generation=generation,
        random=generator(seed),
    )
    return Injection(*kind.inject(request))


def _positive(value: float | None, name: str) -> float | None:
    if value is not None and (finite_array(value, name).ndim or value <= 0):
        raise InputError(f"{name} must be one positive number, not {value!r}.")
    return value
