"""Columns of numbers, whichever file they came from."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from tfpercival.core.errors import InputError, check_size
from tfpercival.data.files import PathLike

_UNIT_NAMES = {
    "frequency": {
        1e-9: "nhz nanohertz",
        1e-6: "uhz muhz microhertz",
        1e-3: "mhz millihz millihertz",
        1.0: "hz hertz",
        1e3: "khz kilohertz",
    },
    "time": {
        1e-9: "ns nsec nanosecond nanoseconds",
        1e-6: "us usec microsecond microseconds",
        1e-3: "ms msec millis millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        1e3: "ks ksec kilosecond kiloseconds",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
        7 * 86400.0: "wk wks week weeks",
        365.25 * 86400: "y yr yrs year years",
    },
}
_UNITS = {
    role: {name: size for size, names in sizes.items() for name in names.split()}
    for role, sizes in _UNIT_NAMES.items()
}
# Units that are ambiguous, or that count from another origin. A title's other words are ignored.
_OTHER_UNIT = re.compile(
    r"m|msun|mo|mjd|jd|tjd|unix|posix|rpm|rad|ps|[kmg]yr|\w+(hz|hertz)"
    r"|(month|fortnight|decade|radian|cycle|orbit|tick|\w+second)s?|century|centuries"
)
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
_INTRODUCED = re.compile(r"(/|[\s_]in[\s_])[\s_]*(?P<unit>[^\W_]+)\W*$", re.I)  # "t/M", "t in M"

_MOST_COLUMNS = 16  # A matrix that is larger both ways is not a table of series.
_MOST_GIGABYTES = 2  # An archive is unpacked whole.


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

    def axis_index(self, role: str) -> int:
        """Find the first column of times or frequencies. One of the same title must equal it."""
        first, *others = self.having(role)
        for index in others:
            is_twin = self.titles[index] == self.titles[first]
            if is_twin and not np.array_equal(self.column(index), self.column(first)):
                raise self.repeated(self.titles[first])
        return first

    def repeated(self, title: str) -> InputError:
        return InputError(
            f"{self.name} has several columns with the title {title!r}. Give each its own title, "
            "or keep only one."
        )

    def rows(self, part: slice) -> "Columns":
        """The same table with only these rows. The others are not read, if they are on disk."""
        return Columns(self.name, self.titles, lambda index: self.column(index)[part])

    def real_column(self, index: int) -> np.ndarray:
        """Give a column that must be real. `numpy.savetxt` writes it as complex beside strain."""
        values = self.column(index)
        check_size(self.name, len(values))
        if np.iscomplexobj(values) and np.nan_to_num(values.imag).any():
            raise InputError(f"Column {index + 1} of {self.name} must be real, but is complex.")
        return np.array(values.real, float)  # A copy, since the values may be a view of a file.

    def axis(self, index: int, role: str) -> np.ndarray:
        """Give frequencies in Hz or times in seconds, whatever unit the column's title states."""
        unit = self.unit(index, role)
        values = self.real_column(index)
        if (bad := ~np.isfinite(values)).any():
            raise InputError(
                f"The {role} column of {self.name} is NaN, infinite or blank in data row "
                f"{bad.argmax() + 1}."
            )
        if _has_grouped_thousands(values) or _has_grouped_thousands(values[::-1]):
            raise InputError(
                f"The {role} column of {self.name} seems to write a thousand as 1,000 or 1.000. "
                "Save its numbers without that separator."
            )
        return values * unit

    def unit(self, index: int, role: str) -> float:
        """Give the last unit that a column's title states, in Hz or in seconds."""
        title = self.titles[index]
        units = _UNITS[role]
        for word in reversed(words(title)):
            if word in units:
                return units[word]
        if unknown := _unknown_unit(title, role):
            usual = "Hz or mHz" if role == "frequency" else "s, ms, min, hours, days or years"
            raise InputError(
                f"{self.name} gives its {role} in {unknown!r}, which cannot be converted. Give it "
                f"in {usual}."
            )
        return 1.0


def _has_grouped_thousands(axis: np.ndarray) -> bool:
    """Whether it rises but for one fall, after which it reads as whole numbers over a thousand."""
    falls = np.flatnonzero(np.diff(axis) < 0) + 1
    if len(falls) != 1 or len(axis) < 3 or not 1 <= axis[falls[0]] <= axis.max() < 1000:
        return False
    thousands = 1000 * axis[falls[0] :]
    return np.allclose(thousands, thousands.round(), rtol=1e-12, atol=0)


def _unknown_unit(title: str, role: str) -> str | None:
    """Find what stands as the unit in a title that has no known one."""
    found = words(title)
    if other := next(filter(_OTHER_UNIT.fullmatch, found), None):
        return other
    stated = _BRACKETED.search(title) or _INTRODUCED.search(title)
    is_plain = stated is None or "gps" in found or stated["unit"].lower() in _ROLES[role]
    return stated["unit"] if stated and not is_plain else None


def read_arrays(path: PathLike, kind: str) -> dict[str, np.ndarray]:
    """Give the arrays in a file, by name. An unnamed array has the name ""."""
    if kind == "npy":
        return {"": np.load(path, mmap_mode="r", allow_pickle=False)}
    with np.load(path, allow_pickle=False) as archive:
        members = archive.zip.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise InputError(
                f"{path} is a zip archive or a spreadsheet, not a NumPy file. Save it as CSV."
            )
        if sum(member.file_size for member in members) > _MOST_GIGABYTES * 2**30:
            raise InputError(f"{path} is over the limit of {_MOST_GIGABYTES} GB. Save it as HDF5.")
        arrays = dict(archive)
    return {"": arrays["arr_0"]} if list(arrays) == ["arr_0"] else arrays


def as_table(arrays: Mapping[str, np.ndarray], name: str) -> Columns:
    """Make columns of named series, of a record array, or of the shorter axis of a matrix."""
    titles = [key for key, array in arrays.items() if array.size > 1]
    columns = [arrays[title] for title in titles]
    if len(columns) == 1:
        (only,) = columns
        if only.dtype.names:
            titles = list(only.dtype.names)
            columns = [only[title] for title in titles]
        elif only.ndim == 2 and min(only.shape) <= _MOST_COLUMNS:
            columns = list(only if len(only) < len(only.T) else only.T)
            titles = [""] * len(columns)
    are_series = all(column.ndim == 1 and column.dtype.kind in "fiuc" for column in columns)
    if not are_series or len({column.shape for column in columns}) != 1:
        found = ", ".join(f"{key} {a.dtype} {a.shape}".strip() for key, a in arrays.items())
        raise InputError(
            f"{name} must hold numeric series of one length, but holds: {found or 'nothing'}."
        )
    return Columns(name, titles, lambda index: columns[index])
