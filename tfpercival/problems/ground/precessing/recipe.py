"""Training on precessing black holes."""

import dataclasses
from typing import Any, cast

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.instruments.detectors import Detector
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.heads.mixture import MixtureHead
from tfpercival.networks.heads.stacked import StackedChain
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.priors.precessing_cube import PrecessingCube
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import PRECESSING_PARAMETERS, aligned_part
from tfpercival.problems.ground.conditioning import with_higher_modes
from tfpercival.problems.ground.precessing.front_end import PrecessingFrontEnd
from tfpercival.problems.ground.precessing.stream import PrecessingStream
from tfpercival.problems.ground.recipe import SearchRecipe, add_climb, chain_design
from tfpercival.problems.ground.roman import fit_scale_free_roman, scale_free_roman_for
from tfpercival.problems.ground.search import QUICK, longest_signal
from tfpercival.problems.ground.settings import (
    Observatories,
    checked_observatories,
    intrinsic_prior,
)
from tfpercival.problems.ground.simulated_search import SimulatedSearch
from tfpercival.training.design import Defaults, FitRequest
from tfpercival.training.streams import HELD_OUT, PILOT, draw_examples
from tfpercival.waveforms.polarised import XPHM, Approximant
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

# Over a long run the weights would grow without decay, and learning would slow.
_DEFAULTS = Defaults(steps=4000, components=8, width=288, learning_rate=2e-3, weight_decay=0.1)
_PILOT_SIZE = 16
# The validation loss is taken on one example for every two steps of training, within these bounds.
_VALIDATION_SIZES = (256, 8192)
# The order 4 follows the dominant mode at half its frequency, so ROMAN must reach down that far.
_LOWEST_FREQUENCY = 10.0


class PrecessingRecipe(SearchRecipe):
    def __init__(self, request: FitRequest) -> None:
        super().__init__(request)
        if sorted(request.parameters) != sorted(PRECESSING_PARAMETERS):
            raise InputError(
                "A precessing model needs a prior in which chirp_mass and mass_ratio vary, and "
                f"gives the posterior of all of {', '.join(PRECESSING_PARAMETERS)}."
            )
        self.design = chain_design(request, _DEFAULTS)
        self._cube = PrecessingCube(intrinsic_prior(request.prior), request.parameters)
        aligned = self._cube.aligned
        settings = _for_roman(self.settings)
        self.roman = scale_free_roman_for(
            aligned_part(self.prior), settings, request.roman, self.seed
        )
        longest = longest_signal(self.roman, aligned.prior, self.settings.low)
        self._prepare_search(aligned, with_higher_modes(longest))
        search = SimulatedSearch(self.waveforms, self.band, self.bank, QUICK)
        self.stream = PrecessingStream(search, self._cube, self.prior, self.settings, self.band)
        self.pilot = draw_examples(self.stream, _PILOT_SIZE, self.seed, PILOT)
        size = int(np.clip((self.design.training.steps or 0) // 2, *_VALIDATION_SIZES))
        self.validation = draw_examples(self.stream, size, self.seed, HELD_OUT)

    def build(self, stored: str = "float32") -> Estimator:
        width = self.design.front_end.width
        detectors = cast(tuple[Detector, ...], self.settings.detectors)
        cube = self._cube
        self._front_end = PrecessingFrontEnd(
            self.waveforms, cube, self.prior, detectors, width, self.random, stored
        )
        approximation = self._front_end.approximation
        normals = self.design.head.components
        chain = StackedChain(
            cube.size, cube.periodic, approximation, width, normals, self.random, stored
        )
        return Estimator(self._front_end, MixtureHead(chain, self.random), cube, "log")

    def for_export(self, trained: Estimator) -> Estimator:
        """A copy whose hidden layers are stored in half precision, which halves the saved model."""
        halved = self.build("float16").make_weights(self.pilot)
        halved.set_weights(trained.get_weights())
        return halved

    def finish(self, network: TrainedNetwork) -> None:
        super().finish(network)
        network.metadata["waveform"] = Approximant(XPHM).label
        add_climb(network, self._front_end.finder)


def fit_aligned_roman(prior: Prior, physics: Any, seed: int) -> ScaleFreeRoman:
    """The ROMAN of a precessing prior's aligned part, which makes the search's templates."""
    return fit_scale_free_roman(
        aligned_part(prior), _for_roman(checked_observatories(physics)), seed
    )


def _for_roman(settings: Observatories) -> Observatories:
    return dataclasses.replace(settings, low=max(settings.low / 2, _LOWEST_FREQUENCY))
