"""The area on the sky that samples cover, however many modes of whatever sizes they have."""

import numpy as np
import scipy.spatial

NEIGHBOURS = 10
SQUARE_DEGREES = np.degrees(1) ** 2


def credible_area(longitude: np.ndarray, latitude: np.ndarray, level: float = 0.9) -> float:
    """In square degrees. Each sample stands for its share of the disc that holds its neighbours."""
    across = np.cos(latitude) * np.exp(1j * longitude)
    places = np.unique(np.c_[across.real, across.imag, np.sin(latitude)], axis=0)
    chords, _ = scipy.spatial.KDTree(places).query(places, [NEIGHBOURS + 1])
    areas = np.sort(np.pi * chords.ravel() ** 2 / NEIGHBOURS)
    return float(areas[: round(level * len(areas))].sum() * SQUARE_DEGREES)
