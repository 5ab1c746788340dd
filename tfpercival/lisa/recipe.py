"""Training on massive black holes in LISA's TDI data."""

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.lisa.network.front_end import SpaceFrontEnd
from tfpercival.lisa.network.stream import SpaceStream
from tfpercival.lisa.roman import multipole_roman_for
from tfpercival.lisa.settings import check_space_prior
from tfpercival.networks.assembly import build_head
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.extrinsic import intrinsic_prior
from tfpercival.training.design import Defaults, FitRequest, Recipe
from tfpercival.training.streams import HELD_OUT, PILOT, draw_examples

_DEFAULTS = Defaults(steps=300, components=5, width=96)
_PILOT_SIZE = 16
# The validation loss is taken on one example for each step of training, within these bounds.
_VALIDATION_SIZES = (128, 4096)


class SpaceRecipe(Recipe):
    def __init__(self, request: FitRequest) -> None:
        super().__init__(request)
        check_space_prior(request.prior, request.physics)
        self.design = request.design.as_chain(
            len(request.parameters), _DEFAULTS, "A model of LISA's TDI data"
        )
        intrinsic = intrinsic_prior(request.prior)
        if set(request.parameters) != set(intrinsic.parameters):
            raise InputError(
                "A model of LISA's TDI data gives the posterior of all the masses and spins that "
                "vary. refine gives the other parameters."
            )
        self._cube = UnitCube(intrinsic, request.parameters, binary=True, smooth=True)
        self.roman = multipole_roman_for(request.prior, request.roman, self.seed)
        self.stream = SpaceStream(request.prior, self._cube, self.roman)
        self.pilot = draw_examples(self.stream, _PILOT_SIZE, self.seed, PILOT)
        size = int(np.clip(self.design.training.steps or 0, *_VALIDATION_SIZES))
        self.validation = draw_examples(self.stream, size, self.seed, HELD_OUT + 1)

    def build(self) -> Estimator:
        width = self.design.front_end.width
        size = self._cube.size
        front_end = SpaceFrontEnd(size, width, self.random)
        head = build_head(self.design.head, size, front_end.approximation, width, self.random)
        return Estimator(front_end, head, self._cube, "log")

    def finish(self, network: TrainedNetwork) -> None:
        """The ROMAN and the prior are all that the problem needs."""
