"""Columns of numbers, whichever file they came from."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tfpercival.core.errors import InputError

_UNITS = {
    "frequency": {"hz": 1.0, "mhz": 1e-3, "khz": 1e3, "uhz": 1e-6, "nhz": 1e-9},
    "time": {
        "s": 1.0,
        "sec": 1.0,
        "seconds": 1.0,
        "gps": 1.0,
        "ms": 1e-3,
        "us": 1e-6,
        "ns": 1e-9,
        "min": 60.0,
        "minutes": 60.0,
        "h": 3600.0,
        "hr": 3600.0,
        "hours": 3600.0,
        "d": 86400.0,
        "day": 86400.0,
        "days": 86400.0,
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


def words(title: str) -> list[str]:
    """The lower-case words of a title. A micro sign, in any code page, reads as u."""
    return re.findall(r"[a-z]+\d?", re.sub("[\u00b5\u03bc\ufffd](?=hz|s\\b)", "u", title.lower()))


def role_of(title: str) -> str | None:
    """What a column's title says that it holds."""
    found = words(title)
    # A leading axis name wins, so that "time (h)" is not strain.
    for role in ("frequency", "time"):
        if found and found[0] in _ROLES[role] and not {"domain", "strain"} & set(found):
            return role
    return next((role for role, names in _ROLES.items() if names & set(found)), None)


@dataclass(frozen=True, eq=False)
class Columns:
    """Named columns that are converted when asked for, so that unused ones may hold anything.

    Attributes:
        titles: One for each column; all are empty where the file has no header.
        column: Maps a column's index to its real or complex values.
    """

    name: str
    titles: list[str]
    column: Callable[[int], np.ndarray]

    def having(self, role: str) -> list[int]:
        """The columns with this role."""
        return [index for index, title in enumerate(self.titles) if role_of(title) == role]

    def real_column(self, index: int) -> np.ndarray:
        """A column that must be real. `numpy.savetxt` writes it as complex beside strain."""
        values = self.column(index)
        if np.iscomplexobj(values) and np.nan_to_num(values.imag).any():
            raise InputError(f"Column {index + 1} of {self.name} must be real, but is complex.")
        return np.asarray(values.real, float)

    def axis(self, index: int, role: str) -> np.ndarray:
        """A column of frequencies in Hz or of times in seconds, whatever unit its title gives."""
        title, units = self.titles[index], _UNITS[role]
        stated = [units[word] for word in words(title)[::-1] if word in units]
        bracketed = re.search(r"[(\[]\s*([^\s)\]]+)\s*[)\]]", title)
        if not stated and bracketed:
            raise InputError(
                f"{self.name} gives its {role} in {bracketed[1]!r}, which is none of "
                f"{', '.join(units)}."
            )
        values = self.real_column(index)
        if (bad := ~np.isfinite(values)).any():
            raise InputError(
                f"The {role} column of {self.name} is NaN, infinite or blank in data row "
                f"{bad.argmax() + 1}."
            )
        return values * (stated[0] if stated else 1.0)
