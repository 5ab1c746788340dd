"""Which channel and stretch of a file are wanted, its masks of bad seconds, and strain in HDF5."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import h5py
import numpy as np

from tfpercival.core.arrays import runs_of
from tfpercival.core.errors import InputError, check_duration, check_size
from tfpercival.core.series import Annotations, Flag, FrequencySeries, Series, TimeSeries
from tfpercival.core.times import check_time_within
from tfpercival.data.detector_names import detector_in, detector_labelled
from tfpercival.data.files import PathLike
from tfpercival.data.strain.injections import flags_in, noise_curve_in, truth_in
from tfpercival.data.strain.scales import with_guessed_scale

# The bits, from the lowest, of a file that does not name its own.
QUALITY_BITS = ("DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3", "BURST_CAT1", "BURST_CAT2")
INJECTION_BITS = (
    "NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ", "NO_CW_HW_INJ", "NO_STOCH_HW_INJ",
)  # fmt: skip
# Continuous waves are left out: they are injected most of the time, and are too faint to matter.
_INJECTIONS = {
    "NO_CBC_HW_INJ": "holds a CBC hardware injection",
    "NO_BURST_HW_INJ": "holds a burst hardware injection",
    "NO_DETCHAR_HW_INJ": "holds a detector-characterisation hardware injection",
    "NO_STOCH_HW_INJ": "holds a stochastic hardware injection",
}
# An analysis uses at most this many seconds to each side of an event, to estimate the noise.
SECONDS_AROUND_EVENT = 256.0
# A neutron stars' signal may begin up to this many seconds before it.
SECONDS_BEFORE_EVENT = 400.0
# Slower series are a space mission's, whose signals last for days.
_SLOWEST_GROUND_RATE = 100.0
# Each of GWOSC's masks, the dataset that names its bits, and their usual names.
_MASKS = (
    ("quality/simple/DQmask", "quality/simple/DQShortnames", QUALITY_BITS),
    ("quality/injections/Injmask", "quality/injections/InjShortnames", INJECTION_BITS),
)
_MOST_BITS = 32


class Mask(NamedTuple):
    """A whole number for each `step` seconds from `start`, whose bits have these `names`."""

    values: np.ndarray
    start: float
    step: float
    names: Sequence[str]


def flags_of(masks: Sequence[Mask]) -> tuple[Flag, ...]:
    """One flag for each run of seconds that fail a test which matters for a merger."""
    gaps = [span for mask in masks for span in _failures(mask, "DATA", ())]
    flags = [Flag("quality", "is marked as having no valid data", *span) for span in gaps]
    # Where there are no data, every bit is cleared and none means anything.
    for mask in masks:
        for name in QUALITY_BITS[1:]:
            spans = _failures(mask, name, gaps)
            flags += [Flag("quality", f"fails {name}", *span) for span in spans]
        for name, description in _INJECTIONS.items():
            spans = _failures(mask, name, gaps)
            flags += [Flag("injection", description, *span) for span in spans]
    return tuple(flags)


def _failures(
    mask: Mask, name: str, ignored: Sequence[tuple[float, float]]
) -> list[tuple[float, float]]:
    """The start and the end of each run in which the named bit is cleared."""
    if name not in mask.names:
        return []
    edges = mask.start + mask.step * np.arange(len(mask.values) + 1)
    fails = (mask.values.astype(np.int64) >> mask.names.index(name)) & 1 == 0
    for span in ignored:
        fails[slice(*np.searchsorted(edges, span))] = False
    return [(start, end) for start, end in edges[runs_of(fails)].tolist()]


class _AxisKeys(NamedTuple):
    """These attributes of an HDF5 dataset give the step and the start of its axis."""

    step: str
    start: str | None


_AXIS_KEYS = (  # The first that a dataset has is used.
    _AxisKeys(step="delta_f", start=None),  # PyCBC, in frequency
    _AxisKeys(step="delta_t", start="start_time"),  # PyCBC, in time
    _AxisKeys(step="dx", start="x0"),  # gwpy
    _AxisKeys(step="Xspacing", start="Xstart"),  # GWOSC
)


@dataclass(frozen=True)
class Request:
    """The options of `read` say which channel and which stretch of a file are wanted."""

    time: float | None = None
    detector: str | None = None
    channel: str | None = None
    sample_rate: float | None = None
    start: float | None = None

    def stretch(self, path: PathLike, start: float, dt: float, length: int) -> slice:
        """Select the samples that an analysis at `time` can use."""
        if not (np.isfinite(start) and 0 < dt < np.inf):
            raise InputError(f"{path} has start time {start} and time step {dt}.")
        check_duration(path, dt * length)
        part = slice(0, length)
        if self.time is not None and dt < 1 / _SLOWEST_GROUND_RATE:
            check_time_within(self.time, path, start, start + dt * length)
            # The extra second at each end is a margin for rounding.
            first = np.clip((self.time - SECONDS_BEFORE_EVENT - 1 - start) / dt, 0, length)
            last = np.clip((self.time + SECONDS_AROUND_EVENT + 1 - start) / dt, 0, length)
            part = slice(int(first), int(last))
        check_size(path, part.stop - part.start)
        return part

    def choose(self, path: PathLike, channels: Sequence[str]) -> str:
        """Find the one channel that the options, or the lack of any other, single out."""
        found = list(channels)
        if self.channel is not None:
            found = [name for name in found if name == self.channel]
        elif len(found) > 1:
            found = [name for name in found if self.detector in (None, detector_in(name))]
            detectors = {detector_in(name) for name in found}
            if len(found) > 1 and len(detectors) == 1:
                found = [name for name in found if "STRAIN" in name.upper()]
        if len(found) != 1:
            wanted = f"no channel {self.channel}, only" if self.channel else "the channels"
            raise InputError(
                f"{path} has {wanted} {', '.join(channels[:12])}. Pick one with --channel, or "
                "with DETECTOR=FILE."
            )
        return found[0]


def read_hdf5(path: PathLike, request: Request) -> Series:
    """Read a dataset in GWOSC's, gwpy's or PyCBC's layout."""
    with h5py.File(path, "r") as file:
        candidates = _series_in(file, path)
        name = request.choose(path, list(candidates))
        dataset = file[name]
        keys = candidates[name]
        step = float(dataset.attrs[keys.step])
        start = float(dataset.attrs[keys.start]) if keys.start else 0.0
        detector = _hdf5_detector(file, name)
        if _is_spectrum(dataset, keys, path):
            return _read_spectrum(dataset, start, step, str(path), detector)
        part = request.stretch(path, start, step, len(dataset))
        first = start + part.start * step
        flags = _read_flags(file, start, first, start + part.stop * step) + flags_in(file)
        annotations = Annotations(noise_curve_in(file), flags=flags, truth=truth_in(file))
        return TimeSeries(dataset[part], first, step, str(path), detector, annotations)


def _read_spectrum(
    dataset: h5py.Dataset, lowest: float, df: float, name: str, detector: str | None
) -> FrequencySeries:
    check_size(name, len(dataset))
    frequencies = lowest + df * np.arange(len(dataset))
    epoch = float(dataset.attrs.get("epoch", 0))
    series = FrequencySeries(frequencies, dataset[()], name, detector, epoch)
    if "dx" in dataset.attrs and _text(dataset.attrs.get("unit")) in ("", "strain"):
        return with_guessed_scale(series, has_epoch="epoch" in dataset.attrs)
    return series


def _read_flags(file: h5py.File, origin: float, start: float, end: float) -> tuple[Flag, ...]:
    """Read GWOSC's masks from `start` to `end`. One without times begins at `origin`."""
    masks = []
    for mask_name, bits_name, usual_bits in _MASKS:
        dataset = file.get(mask_name)
        if not (_is_list(dataset) and dataset.dtype.kind in "iu"):
            continue
        begins = float(dataset.attrs.get("Xstart", origin))
        first = max(math.floor(start - begins), 0)
        last = max(math.ceil(end - begins), first)
        check_size(file.filename, last - first)
        bits = file.get(bits_name)
        names = list(map(_text, bits[:_MOST_BITS])) if _is_list(bits) else usual_bits
        masks.append(Mask(dataset[first:last], begins + first, 1.0, names))
    return flags_of(masks)


def _is_list(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and item.ndim == 1


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _series_in(file: h5py.File, path: PathLike) -> dict[str, _AxisKeys]:
    """Find the datasets that may be strain. GWOSC's data-quality flags are not."""
    found: dict[str, _AxisKeys] = {}

    def visit(name: str, item: h5py.HLObject) -> None:
        is_series = _is_list(item) and item.dtype.kind in "fc"
        if is_series and not name.startswith("quality/"):
            for keys in _AXIS_KEYS:
                if keys.step in item.attrs:
                    found.setdefault(name, keys)

    file.visititems(visit)
    if not found:
        raise InputError(
            f"{path} holds no strain series in GWOSC's, gwpy's or PyCBC's layout. It has: "
            f"{', '.join(list(file)[:8]) or 'nothing'}."
        )
    return found


def _hdf5_detector(file: h5py.File, name: str) -> str | None:
    """Take the detector from GWOSC's metadata, or else from the dataset's name and channel."""
    stated = file.get("meta/Detector")
    if isinstance(stated, h5py.Dataset) and stated.size == 1:
        return detector_labelled(_text(np.ravel(stated[()])[0]))
    return detector_in(f"{name} {_text(file[name].attrs.get('channel', ''))}")


def _is_spectrum(dataset: h5py.Dataset, keys: _AxisKeys, path: PathLike) -> bool:
    """Go by the unit of the axis. Without one, complex values or a lack of start mean frequency."""
    likely_unit = "Hz" if dataset.dtype.kind == "c" or keys.start is None else "s"
    unit = _text(dataset.attrs.get("xunit", likely_unit))
    if unit not in ("s", "Hz"):
        raise InputError(f"{path} has its axis in {unit!r}. Save it in s or Hz.")
    return unit == "Hz"
