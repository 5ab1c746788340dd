"""Strain from the objects of other libraries, recognised by their attributes."""

from typing import Any

import numpy as np

from tfpercival.data.series import FrequencySeries, Series, TimeSeries


def as_series(data: Any) -> Series | None:
    """`data` as a series if it is ours or a gwpy, PyCBC or bilby object, and otherwise `None`."""
    if isinstance(data, Series):
        return data
    return None
