"""Columns of numbers, whichever file they came from."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tfpercival.core.errors import InputError

_UNITS = {
    "frequency": {"hz": 1.0, "mhz": 1e-3, "khz": 1e3, "uhz": 1e-6, "nhz": 1e-9},
    "time": {
        **dict.fromkeys(["s", "sec", "seconds", "gps"], 1.0),
        **{"ms": 1e-3, "us": 1e-6, "ns": 1e-9},
        **dict.fromkeys(["min", "minutes"], 60.0),
        **dict.fromkeys(["h", "hr", "hours"], 3600.0),
        **dict.fromkeys(["d", "day", "days"], 86400.0),
    },
}
# The first role that has one of a title's words is the column's.
_ROLES = {
    "real": {"re", "real", "hre", "hreal", "reh"},
    "imaginary": {"im", "imag", "imaginary", "him", "himag", "imh"},
    "phase": {"phase", "arg", "angle"},
    "noise": {"psd", "asd", "sn"},
    "amplitude": {"amplitude", "amp", "abs", "magnitude", "modulus"},
    "strain": {"strain", "h", "data", "value", "values", "signal", "hf", "ht"},
    "frequency": {"f", "freq", "freqs", "frequency", "frequencies"},
    "time": {"t", "time", "times", "gps", "gpstime"},
}
_WORD = re.compile(r"[a-z]+\d?")  # The digit keeps H1 apart from h, the strain.
_MICRO = re.compile(r"[\u00b5\u03bc\ufffd](?=hz|s\b)")  # U+FFFD is what an old code page leaves.
_BRACKETED = re.compile(r"[(\[]\s*(?P<unit>[^\s)\]]+)\s*[)\]]")  # "(Hz)", "[ s ]"


def words(title: str) -> list[str]:
    """Split a title into lower-case words. A micro sign, in any code page, reads as u."""
    return _WORD.findall(_MICRO.sub("u", title.lower()))


def role_of(title: str) -> str | None:
    """Tell from a column's title what it holds."""
    found = words(title)
    # A leading axis name wins, so that "time (h)" is not strain.
    for role in ("frequency", "time"):
        if found and found[0] in _ROLES[role] and not {"domain", "strain"} & set(found):
            return role
    return next((role for role, names in _ROLES.items() if names & set(found)), None)


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns are converted only when asked for, so that unused ones may hold anything.

    Attributes:
        name: What messages call the table.
        titles: One for each column; all are empty where the file has no header.
        column: Maps a column's index to its real or complex values.
    """

    name: str
    titles: list[str]
    column: Callable[[int], np.ndarray]

    def having(self, role: str) -> list[int]:
        """List the indices of the columns with this role."""
        return [index for index, title in enumerate(self.titles) if role_of(title) == role]

    def real_column(self, index: int) -> np.ndarray:
        """Give a column that must be real. `numpy.savetxt` writes it as complex beside strain."""
        values = self.column(index)
        if np.iscomplexobj(values) and np.nan_to_num(values.imag).any():
            raise InputError(f"Column {index + 1} of {self.name} must be real, but is complex.")
        return np.asarray(values.real, float)

    def axis(self, index: int, role: str) -> np.ndarray:
        """Give frequencies in Hz or times in seconds, whatever unit the column's title states."""
        unit = self._unit(self.titles[index], role)
        values = self.real_column(index)
        if (bad := ~np.isfinite(values)).any():
            raise InputError(
                f"The {role} column of {self.name} is NaN, infinite or blank in data row "
                f"{bad.argmax() + 1}."
            )
        return values * unit

    def _unit(self, title: str, role: str) -> float:
        """Give the last unit that a title states, in Hz or in seconds."""
        units = _UNITS[role]
        for word in reversed(words(title)):
            if word in units:
                return units[word]
        if unknown := _BRACKETED.search(title):
            raise InputError(
                f"{self.name} gives its {role} in {unknown['unit']!r}, which is none of "
                f"{', '.join(units)}."
            )
        return 1.0
