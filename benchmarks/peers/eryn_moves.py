"""Moves for Eryn's walkers that know the symmetries of LISA's sky (arXiv:2003.00357).

A walker has the coordinates of `Walker`, in LISA's own frame.
"""

from typing import NamedTuple

import numpy as np
from eryn.moves import MHMove, RedBlueMove

BRANCH = "model_0"


class Walker(NamedTuple):
    log_chirp_mass: float
    mass_ratio: float
    chi_1: float
    chi_2: float
    time: float
    distance: float
    longitude: float
    sin_latitude: float
    psi: float
    cos_inclination: float
    phase: float


def vector(**values: float) -> np.ndarray:
    """A walker's coordinates, with zero for any that is not named."""
    return np.array([values.get(name, 0.0) for name in Walker._fields])


PERIODS = vector(longitude=2 * np.pi, psi=np.pi, phase=2 * np.pi)
# The reflection in LISA's plane multiplies each coordinate by this.
MIRROR = 1 - 2 * vector(sin_latitude=1, psi=1, cos_inclination=1)
# Each of these turns leaves the dominant mode nearly as it was.
TURNS = np.pi / 2 * np.array([vector(longitude=1, psi=1), vector(psi=1, phase=1)])
HEIGHT = Walker._fields.index("sin_latitude")
# This share of the differential steps is a whole difference, which can lead to another cluster.
WHOLE_STEPS = 0.1


def wrapped(x: np.ndarray, start: float = 0.0) -> np.ndarray:
    """Each angle within one period, which begins at this share of a period."""
    turns = np.floor(x / np.where(PERIODS > 0, PERIODS, 1) - start)
    return x - turns * PERIODS


def mirrored(x: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
    return np.where(is_chosen[..., None], MIRROR * x, x)


class Differential(RedBlueMove):
    """Differential evolution, in which the two sides of LISA's plane share their differences."""

    def get_proposal(self, sample: dict, complement: dict, random: object, **_: object) -> tuple:
        own = sample[BRANCH][:, :, 0]
        others = np.concatenate(complement[BRANCH], 1)[:, :, 0]
        others = mirrored(others, others[..., HEIGHT] < 0)
        pairs = random.randint(others.shape[1], size=(2, *own.shape[:2], 1))
        first, second = (np.take_along_axis(others, rows, 1) for rows in pairs)
        shape = (*own.shape[:2], 1)
        scales = random.uniform(0.5, 1.2, shape) * 2.38 / np.sqrt(2 * own.shape[2])
        scales = np.where(random.random(shape) < WHOLE_STEPS, 1, scales)
        steps = scales * wrapped(first - second, start=-0.5)
        moved = wrapped(own + mirrored(steps, own[..., HEIGHT] < 0))
        # A step across the plane would have no way back, so it is refused.
        log_factors = np.where(moved[..., HEIGHT] * own[..., HEIGHT] > 0, 0, -np.inf)
        return {BRANCH: moved[:, :, None]}, log_factors


class Jump(MHMove):
    """To a mirrored or turned image of the walker."""

    def get_proposal(self, walkers: dict, random: object, **_: object) -> tuple:
        own = walkers[BRANCH][:, :, 0]
        shape = own.shape[:2]
        # One quarter turn is as likely as three, so each jump is as likely as its reverse.
        counts = random.choice(4, (*shape, 2), p=[0.7, 0.1, 0.1, 0.1])
        moved = wrapped(mirrored(own + counts @ TURNS, random.random(shape) < 0.5))
        return {BRANCH: moved[:, :, None]}, np.zeros(shape)
