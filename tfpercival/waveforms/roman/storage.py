"""Saving and loading a ROMAN in its own right."""

from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from tfpercival.core.errors import InputError
from tfpercival.io.files import PathLike
from tfpercival.io.model_folders import find_model, read_metadata, versions, write_folder
from tfpercival.io.savedmodel import traced, write_module
from tfpercival.waveforms.roman.reduced import Roman
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman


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


def project_signature(roman: Any) -> Any:
    return traced(
        lambda strain: {"coefficients": roman.project_grid(strain)},
        strain=([None, len(roman.frequencies), 2], tf.float64),
    )


def export_roman(roman: Any) -> tuple[tf.Module, dict[str, Any]]:
    """A ROMAN alone as a module, with its signatures."""
    module = tf.Module()
    module.roman = {name: variable.value for name, variable in roman.state.items()}
    serve = traced(
        lambda parameters: {"coefficients": roman.call(parameters)},
        parameters=([None, len(roman.parameters)], tf.float64),
    )
    return module, {"serving_default": serve} | (
        {"project": project_signature(roman)} if "basis" in roman.state else {}
    )


def read_roman_arrays(folder: Path) -> dict[str, np.ndarray]:
    """ROMAN's arrays, read from a model's variables without loading its functions."""
    reader = tf.train.load_checkpoint(str(folder / "variables" / "variables"))
    keys = [key for key in reader.get_variable_to_shape_map() if key.startswith("roman/")]
    return {key.split("/")[1]: reader.get_tensor(key) for key in sorted(keys)}
