"""The registry of parameter names."""

import difflib
from collections.abc import Iterable

import numpy as np

from tfpercival.core.errors import InputError

# For each name that has a physical meaning: its lowest and highest value, and whether it may
# equal the lowest.
PHYSICAL_RANGES = {
    "chirp_mass": (0.0, np.inf, False),
    "symmetric_mass_ratio": (0.0, 0.25, False),
    "mass_ratio": (0.0, 1.0, False),
    "mass_1": (0.0, np.inf, False),
    "mass_2": (0.0, np.inf, False),
    "chi_1": (-1.0, 1.0, True),
    "chi_2": (-1.0, 1.0, True),
    "snr": (0.0, np.inf, True),
    "geocent_time": (-np.inf, np.inf, True),
    "phase": (-np.inf, np.inf, True),
    "luminosity_distance": (0.0, np.inf, False),
}


def unknown_name(name: str, known: Iterable[str]) -> InputError:
    """The error for a parameter name that is not among `known`."""
    known = list(known)
    close = difflib.get_close_matches(str(name), known, 1)
    hint = f" Did you mean {close[0]}?" if close else ""
    return InputError(f"Unknown parameter {name!r}.{hint} The names are {', '.join(known)}.")


_LABELS = {
    "chirp_mass": r"$\mathcal{M}$ ($M_\odot$)",
    "symmetric_mass_ratio": r"$\eta$",
    "mass_ratio": "$q$",
    "mass_1": r"$m_1$ ($M_\odot$)",
    "mass_2": r"$m_2$ ($M_\odot$)",
    "chi_1": r"$\chi_1$",
    "chi_2": r"$\chi_2$",
    "chi_eff": r"$\chi_\mathrm{eff}$",
    "mass_1_source": r"$m_1^\mathrm{source}$ ($M_\odot$)",
    "mass_2_source": r"$m_2^\mathrm{source}$ ($M_\odot$)",
    "snr": "SNR",
    "luminosity_distance": "$d_L$ (Mpc)",
    "theta_jn": r"$\theta_{JN}$",
}


def label(name: str) -> str:
    """The axis label of a parameter. A user's own name stays plain text."""
    return _LABELS.get(name, name.replace("$", r"\$"))
