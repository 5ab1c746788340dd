"""The HDF5 file in which a result is saved.

It has a dataset `samples`, a JSON attribute that names its columns and holds all other figures, and
perhaps a group `reconstruction`.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.reconstruction import Reconstruction
from tfpercival.core.warnings import Message
from tfpercival.data.files import PathLike, atomic_file, new_hdf5
from tfpercival.migrations import upgraded_result

RESULT_VERSION = 3
_ATTRIBUTE = "tfpercival"
_GROUP = "reconstruction"


def write_result(
    path: PathLike,
    samples: Mapping[str, FloatArray],
    figures: Mapping[str, Any],
    reconstruction: Reconstruction | None,
) -> None:
    check_result_destination(path)
    header = {"format_version": RESULT_VERSION, "names": list(samples), **figures}
    with atomic_file(path) as partial, new_hdf5(partial) as file:
        file.attrs[_ATTRIBUTE] = json.dumps(header)
        file.create_dataset("samples", data=np.transpose(list(samples.values())), fletcher32=True)
        if reconstruction is not None:
            group = file.create_group(_GROUP)
            for name, value in reconstruction._asdict().items():
                if isinstance(value, np.ndarray):
                    group.create_dataset(name, data=value, fletcher32=True)
                else:
                    group.attrs[name] = json.dumps(value)


def read_result(path: PathLike) -> dict[str, Any]:
    """The fields of the `Result` in a file of any format so far."""
    try:
        with h5py.File(path, "r") as file:
            header = json.loads(file.attrs[_ATTRIBUTE])
            version = header.pop("format_version")
            if version <= RESULT_VERSION:
                return _fields(file, upgraded_result(header))
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not a tfpercival result, or is damaged: {error}") from error
    raise InputError(
        f"{path} has result format {version}, but this release reads up to {RESULT_VERSION}. "
        "Upgrade tfpercival."
    )


def check_result_destination(path: PathLike) -> None:
    """Refuse a path that holds a file other than a result, such as the strain itself."""
    if Path(path).is_file() and Path(path).stat().st_size:
        try:
            read_result(path)
        except InputError as error:
            raise InputError(
                f"{path} exists and is not a tfpercival result, so it was not replaced."
            ) from error


def _fields(file: h5py.File, header: dict[str, Any]) -> dict[str, Any]:
    samples = dict(zip(header.pop("names"), file["samples"][()].T, strict=True))
    texts = header.pop("warnings")
    codes = header.pop("warning_codes")
    fields = header | {"samples": samples, "warnings": list(map(Message, codes, texts))}
    if _GROUP in file:
        arrays = {name: dataset[()] for name, dataset in file[_GROUP].items()}
        others = {name: json.loads(text) for name, text in file[_GROUP].attrs.items()}
        fields["reconstruction"] = Reconstruction(**arrays, **others)
    return fields
