"""Saving and loading a ROMAN in its own right."""

from tfpercival.errors import InputError
from tfpercival.roman.network import Roman
from tfpercival.roman.scale_free import ScaleFreeRoman
from tfpercival.storage.export import export_roman, read_roman_arrays, write_module
from tfpercival.storage.folders import PathLike, find_model, read_metadata, versions, write_folder


def save_roman(roman: Roman, path: PathLike) -> None:
    """Write a ROMAN as a SavedModel, whose default signature maps parameters to coefficients."""
    module, serving = export_roman(roman)
    metadata = {"kind": "roman", "roman": roman.metadata, "versions": versions()}
    write_folder(path, lambda folder: write_module(module, serving, folder), metadata)


def load_roman(name: PathLike) -> Roman:
    """The ROMAN in a folder written by `save_roman`, or the one inside a model."""
    folder = find_model(name)
    metadata = read_metadata(folder)
    if "roman" not in metadata:
        raise InputError(f"{name} was trained on a simulator, and has no ROMAN.")
    kind = ScaleFreeRoman if metadata["roman"].get("scale_free") else Roman
    return kind(read_roman_arrays(folder), metadata["roman"])
