"""The files of an injection. Other codes read their layouts, and ignore what they have besides."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve
from tfpercival.core.series import CHANNELS, TO_AET, Flag, OrbitTable, TdiSeries, TimeSeries
from tfpercival.data.files import PathLike, atomic_file, make_folder, new_hdf5

# This group marks a file as an injection's, and holds what its layout has no place for.
_OWN = "tfpercival"
_TRUTH_FILE = "truth.json"
_TDI_FILE = "tdi.h5"


def write_injection(
    folder: PathLike, data: Mapping[str, TimeSeries] | TdiSeries, truth: Mapping[str, float]
) -> list[Path]:
    """Write the data, any noise curves and the truth. Give the paths of the data's files."""
    root = make_folder(folder)
    # No file takes its place until all are written, so a failure leaves an earlier injection whole.
    with ExitStack() as stack:

        def staged(path: Path) -> Path:
            return stack.enter_context(atomic_file(path))

        if isinstance(data, TdiSeries):
            paths = [root / _TDI_FILE]
            _check_replaceable(root, paths, [])
            _write_tdi(staged(paths[0]), data)
        else:
            paths = [root / f"{detector}.hdf5" for detector in data]
            _check_replaceable(root, paths, list(map(_curve_beside, paths)))
            for path, series in zip(paths, data.values(), strict=True):
                _write_strain(staged(path), series)
                if isinstance(curve := series.annotations.psd, NoiseCurve):
                    table = np.c_[curve.frequencies, curve.psd]
                    np.savetxt(staged(_curve_beside(path)), table, header="frequency psd")
        staged(root / _TRUTH_FILE).write_text(json.dumps(truth, indent=1) + "\n", "utf-8")
    for path in paths:
        if not (isinstance(data, TdiSeries) or _holds(path, f"{_OWN}/psd")):
            _curve_beside(path).unlink(missing_ok=True)
    return paths


def truth_in(file: h5py.File) -> dict[str, float] | None:
    if _OWN not in file:
        return None
    return {name: float(value) for name, value in json.loads(file[_OWN].attrs["truth"]).items()}


def noise_curve_in(file: h5py.File) -> NoiseCurve | None:
    if f"{_OWN}/psd" not in file:
        return None
    frequencies, psd = file[f"{_OWN}/psd"][()].T
    return NoiseCurve(frequencies, psd, f"The noise curve in {file.filename}")


def flags_in(file: h5py.File) -> tuple[Flag, ...]:
    """Those of the user's strain that the signal was added to."""
    rows = json.loads(file[_OWN].attrs.get("flags", "[]")) if _OWN in file else []
    return tuple(map(Flag._make, rows))


def generation_in(file: h5py.File) -> int | None:
    is_stated = _OWN in file and "generation" in file[_OWN].attrs
    return int(file[_OWN].attrs["generation"]) if is_stated else None


def orbits_in(file: h5py.File) -> OrbitTable | None:
    if f"{_OWN}/orbit_times" not in file:
        return None
    return OrbitTable(file[f"{_OWN}/orbit_times"][()], file[f"{_OWN}/orbit_positions"][()])


def _check_replaceable(folder: Path, paths: list[Path], curves: list[Path]) -> None:
    """Only an earlier injection's files are replaced, and none of them may be left over."""
    earlier = [path for path in folder.glob("*.h*5") if _holds(path, _OWN)]
    own_curves = [_curve_beside(path) for path in earlier if _holds(path, f"{_OWN}/psd")]
    others = [] if earlier else [folder / _TRUTH_FILE]
    for path in paths + curves + others:
        if path.exists() and path not in earlier + own_curves:
            raise InputError(f"{path} exists and is no injection's, so it was not replaced.")
    for path in earlier:
        if path not in paths:
            raise InputError(
                f"{path} is from another injection, and would be taken for a part of this one. "
                "Remove it, or choose another folder."
            )


def _curve_beside(strain: Path) -> Path:
    return strain.with_name(f"{strain.stem}_psd.txt")


def _holds(path: Path, entry: str) -> bool:
    try:
        with h5py.File(path, "r") as file:
            return entry in file
    except OSError:
        return False


def _write_strain(path: Path, series: TimeSeries) -> None:
    """In the layout of the Gravitational Wave Open Science Center."""
    with new_hdf5(path) as file:
        file["meta/Detector"] = series.detector
        file["meta/GPSstart"] = series.start
        file["meta/Duration"] = series.end - series.start
        file["strain/Strain"] = series.strain
        file["strain/Strain"].attrs.update(
            Xstart=series.start,
            Xspacing=series.dt,
            Xunits="second",
            Yunits="",
            Npoints=len(series.strain),
        )
        own = file.create_group(_OWN)
        own.attrs["truth"] = json.dumps(series.annotations.truth)
        own.attrs["flags"] = json.dumps(series.annotations.flags)
        if isinstance(curve := series.annotations.psd, NoiseCurve):
            own["psd"] = np.c_[curve.frequencies, curve.psd]


def _write_tdi(path: Path, series: TdiSeries) -> None:
    """In the layout of the LISA Data Challenge's Sangria. Without T there are only A and E."""
    times = series.start + series.dt * np.arange(series.channels.shape[1])
    has_t = len(series.channels) == len(CHANNELS)
    columns = TO_AET.T @ series.channels if has_t else series.channels
    with new_hdf5(path) as file:
        fields = [(name, float) for name in ("tXYZ" if has_t else "tAE")]
        file["obs/tdi"] = np.ascontiguousarray(np.c_[times, columns.T]).view(fields)
        own = file.create_group(_OWN)
        own.attrs.update(truth=json.dumps(series.truth), generation=series.generation)
        if series.orbits is not None:
            own["orbit_times"], own["orbit_positions"] = series.orbits
