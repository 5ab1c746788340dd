"""Chooses the settings that a user left open, and puts a posterior network together."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.networks.estimator import Estimator, Head
from tfpercival.networks.front_ends.bank import build_peak_finder
from tfpercival.networks.front_ends.learned import LearnedFrontEnd
from tfpercival.networks.front_ends.peaks import MatchedFilterFrontEnd
from tfpercival.networks.front_ends.pooling import PooledFrontEnd
from tfpercival.networks.heads.chain import ChainComponents
from tfpercival.networks.heads.gaussian import GaussianComponents
from tfpercival.networks.heads.histogram import HistogramHead
from tfpercival.networks.heads.mixture import MixtureHead
from tfpercival.networks.layers import dense
from tfpercival.networks.settings import (
    Convolutional,
    Histogram,
    MatchedFilter,
    Mixture,
    Perceptron,
    Training,
)
from tfpercival.networks.summary import GaussianGuide, PriorGuide
from tfpercival.priors.binary import free_dimensions, is_ground_based
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.prior import Prior
from tfpercival.problems.ground.binned import BinnedWaveforms
from tfpercival.problems.ground.front_end import EventFrontEnd, EventRidge
from tfpercival.waveforms.roman.reduced import Roman

# Up to this SNR noise makes as many peaks as the signal, and a dense bank resolves them all.
WEAK_SNR = 5.0
_MOST_BINS = 2**16


@dataclass(frozen=True)
class Design:
    """A front end, a head and their training, with nothing left open."""

    front_end: Any
    head: Mixture | Histogram
    training: Training
    pooled: bool

    @property
    def smooth(self) -> bool:
        """Whether the network works in coordinates that make the phase smooth."""
        return isinstance(self.front_end, MatchedFilter) and isinstance(self.head, Mixture)


def paper_recipe(
    prior: Prior, front_end: Any, head: Any, training: Training | None
) -> tuple[Any, Any, Training]:
    """The paper's choice for each open setting: one Gaussian without spins, three with them."""
    spinning = bool({"chi_1", "chi_2"} & set(prior.parameters))
    training = training or Training()
    return (
        Perceptron(width=1024, depth=8, residual=False) if front_end is None else front_end,
        head or Mixture(components=3 if spinning else 1, family="gaussian"),
        dataclasses.replace(
            training,
            optimizer=training.optimizer or "adam",
            learning_rate=training.learning_rate or 3e-4,
        ),
    )


def choose_design(
    prior: Prior,
    parameters: tuple[str, ...],
    front_end: Any,
    head: Any,
    training: Any,
    signals: bool,
) -> Design:
    """Fill in every setting. `signals` says that the data are ROMAN's coefficients."""
    front_end = (MatchedFilter() if signals else Perceptron()) if front_end is None else front_end
    training = Training() if training is None else training
    if not isinstance(front_end, MatchedFilter | Perceptron | Convolutional | keras.layers.Layer):
        raise InputError(
            "front_end must be MatchedFilter(), Perceptron(), Convolutional() or a Keras 3 "
            f"network, not {front_end!r}."
        )
    if not isinstance(head, Mixture | Histogram | None) or not isinstance(training, Training):
        raise InputError(
            f"head must be Mixture() or Histogram() and training a Training(), not {head!r} and "
            f"{training!r}."
        )
    matched = isinstance(front_end, MatchedFilter)
    if matched and not signals:
        raise InputError("MatchedFilter needs a waveform, which a simulator does not provide.")
    events = signals and is_ground_based(prior)
    if events and not (
        matched
        and training.loss == "log"
        and isinstance(head, Mixture | None)
        and getattr(head, "family", None) != "gaussian"
    ):
        raise InputError(
            "A ground-based model has the matched-filter front end, a chain mixture and the log "
            "loss."
        )
    size = len(parameters)
    weak = (
        matched
        and not events
        and prior.bounds("snr")[1] <= WEAK_SNR
        and size <= 2
        and "snr" not in parameters
    )
    head = head or (Histogram() if weak else Mixture())
    pooled = weak and isinstance(head, Histogram)
    large = matched and free_dimensions(prior) > 2
    if isinstance(head, Histogram):
        head = Histogram(bins=head.bins or (128 if size == 1 else 64))
        if size > 2 or (head.bins or 0) ** size > _MOST_BINS:
            raise InputError(
                f"A histogram holds one or two parameters and at most {_MOST_BINS} bins, not "
                f"{size} with {head.bins} bins each."
            )
    else:
        family: Any = head.family or ("gaussian" if training.loss == "squared" else "chain")
        if family == "chain" and training.loss == "squared":
            raise InputError('The squared loss needs a Histogram or Mixture(family="gaussian").')
        head = Mixture(
            components=head.components or (8 if events or not matched else 5 if large else 4),
            family=family,
        )
    if matched and not pooled:
        front_end = dataclasses.replace(front_end, width=front_end.width or (96 if large else 48))
    steps = 600 if pooled else 4000 if large else 6000 if matched else 15000
    training = dataclasses.replace(
        training,
        steps=training.steps or steps,
        learning_rate=training.learning_rate or 3e-3,
        optimizer=training.optimizer or "muon",
    )
    return Design(front_end, head, training, pooled)


def assemble(
    design: Design,
    space: UnitCube,
    roman: Roman | None,
    pilot: tuple[FloatArray, dict[str, FloatArray]],
    seed: int,
) -> Estimator:
    """Build the network, and its weights. `pilot` holds some finite data and their parameters."""
    random = np.random.default_rng([seed, 3])
    data, values = pilot
    size, settings = len(space.parameters), design.front_end
    if design.pooled:
        assert roman is not None and isinstance(design.head, Histogram)
        bins = design.head.bins or 0
        front_end, head = (
            PooledFrontEnd(roman, space, bins, random),
            HistogramHead(size, bins, None),
        )
    elif isinstance(settings, MatchedFilter):
        assert roman is not None
        finder = build_peak_finder(roman, space, pilot, settings.peaks, random)
        width = settings.width or 0
        front_end = MatchedFilterFrontEnd(finder, width, 1 + (finder.ridge.size > 2), random)
        head = _head(design, size, finder.ridge, (width, 1), random)
    else:
        x = space.encode(values, size).numpy()
        guide = PriorGuide(x.mean(0), x.std(0))
        front_end = LearnedFrontEnd(settings, data, random)
        head = _head(design, size, guide, (128, 1), random)
    inspector = None
    if roman is not None and not isinstance(front_end, MatchedFilterFrontEnd):
        own = [name for name in space.prior.parameters if name != "snr"]
        inspector = build_peak_finder(
            roman, UnitCube(space.prior, own, binary=True, smooth=True), None, 1, random
        )
    return _built(Estimator(front_end, head, space, design.training.loss, inspector), pilot)


def assemble_for_events(
    design: Design,
    waveforms: BinnedWaveforms,
    prior: Prior,
    pilot: tuple[FloatArray, dict[str, FloatArray]],
    seed: int,
) -> Estimator:
    """Build the network for ground-based detectors, and its weights."""
    assert isinstance(design.head, Mixture)
    random, ridge, width = (
        np.random.default_rng([seed, 3]),
        EventRidge(waveforms),
        design.front_end.width,
    )
    front_end = EventFrontEnd(
        ridge, prior.marginals["chirp_mass"], prior.marginals["luminosity_distance"], width, random
    )
    family = ChainComponents(ridge.size, ridge, (width, 1, design.head.components or 0), random)
    return _built(
        Estimator(front_end, MixtureHead(family, True, random), waveforms.space, "log"), pilot
    )


def _built(estimator: Estimator, pilot: tuple[FloatArray, dict[str, FloatArray]]) -> Estimator:
    """Call a network once, which makes its weights."""
    theta = np.stack([pilot[1][name][:2] for name in estimator.space.parameters], -1)
    estimator.losses_of(tf.constant(pilot[0][:2]), tf.constant(theta), False)
    return estimator


def _head(
    design: Design,
    size: int,
    guide: GaussianGuide,
    shape: tuple[int, int],
    random: np.random.Generator,
) -> Head:
    settings, matched = design.head, isinstance(design.front_end, MatchedFilter)
    if isinstance(settings, Histogram):
        bins = settings.bins or 0
        if matched:
            return HistogramHead(
                size, bins, MixtureHead(GaussianComponents(size, guide, 2, random), True, random)
            )
        return HistogramHead(size, bins, dense(bins**size, random, 0.05))
    count = settings.components or 0
    if settings.family == "gaussian":
        return MixtureHead(GaussianComponents(size, guide, count, random), matched, random)
    return MixtureHead(ChainComponents(size, guide, (*shape, count), random), True, random)
