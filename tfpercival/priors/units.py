"""The units that a prior file may state. To bilby they are labels, so none is ever converted."""

import re
from typing import Any

from tfpercival.core.errors import InputError

_SOLAR_MASSES = ("solar masses", "m?(sun|odot|sol|solar|o)?(mass|masses)?")
# Each parameter's unit, and its spellings in lower case, without LaTeX or punctuation.
_UNITS = {
    "luminosity_distance": ("Mpc", "mpc|megaparsecs?"),
    "chirp_mass": _SOLAR_MASSES,
    "mass_1": _SOLAR_MASSES,
    "mass_2": _SOLAR_MASSES,
    "geocent_time": ("seconds", "(gps)?(s|secs?|seconds?)?"),
    "phase": ("radians", "rad|radians?"),
}
_MARKUP = re.compile(r"[\\/](mathrm|textrm|text|rm)\b|[^a-z0-9]")


def check_unit(parameter: str, unit: Any) -> None:
    """Refuse a unit other than the one in which the package measures a parameter."""
    spelling = _MARKUP.sub("", str(unit or "").lower())
    if parameter not in _UNITS or not spelling:
        return
    own, spellings = _UNITS[parameter]
    if not re.fullmatch(spellings, spelling):
        raise InputError(
            f"the unit {unit!r} is not supported. Give the numbers in {own}, and leave out unit."
        )
