"""Finding a merger's time from a rough one, and which of several models serves it best."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from tfpercival.core.warnings import Code, codes_of, is_void
from tfpercival.io.event_names import RoughTime
from tfpercival.priors.binary import complete, covering_corners
from tfpercival.problems.ground.event import EventObservation
from tfpercival.problems.ground.problem import GroundProblem

# A search looks 0.75 s to each side. From these offsets it covers a second that was cut or rounded.
_OFFSETS_IN_A_SECOND = (-0.2, 0.8)
# A time is kept if the signal arrives within this many seconds of it.
_NEAR_ENOUGH = 0.06
_MOST_MOVES = 2
# What raises these warnings may be a glitch, which can be far louder than a signal.
_SUSPECT = {Code.GLITCH_ON_SIGNAL, Code.DETECTORS_DISAGREE, Code.BAD_FIT}
# Two models fit about equally well if their squared SNRs differ by less than this, or this share.
_TIE = 10.0
_TIE_SHARE = 0.01


class Found(NamedTuple):
    """The best signal that one model finds.

    Attributes:
        score: Its squared SNR, less what a larger bank adds by chance.
        depth: How far its chirp mass lies within the model's prior, in the logarithm.
    """

    model: str
    time: float
    snr: float
    chirp_mass: float
    score: float
    depth: float
    is_signal: bool
    is_suspect: bool


def locate(problem: GroundProblem, data: Any, psd: Any, time: RoughTime) -> Found:
    offsets = _OFFSETS_IN_A_SECOND if time.is_whole_second else (0.0,)
    found = best_of([_centred(problem, data, psd, time.gps + offset) for offset in offsets])
    is_near = abs(found.time - time.gps) < _NEAR_ENOUGH / 2
    return found._replace(time=time.gps) if is_near or not found.is_signal else found


def best_of(found: Sequence[Found]) -> Found:
    """The loudest sound signal. Among equals, the one that its model's prior cuts least.

    If there is only noise, it is the first.
    """
    signals = [each for each in found if each.is_signal]
    if not signals:
        return found[0]
    candidates = [each for each in signals if not each.is_suspect] or signals
    best = max(each.score for each in candidates)
    equals = [each for each in candidates if each.score > best - max(_TIE, _TIE_SHARE * best)]
    return max(equals, key=lambda each: each.depth)


def _centred(problem: GroundProblem, data: Any, psd: Any, time: float) -> Found:
    """Search at this time, and again wherever the search points."""
    observation = problem.observe(data, time, psd)
    for _ in range(_MOST_MOVES):
        offset = _offset_of_signal(observation)
        if abs(offset) < _NEAR_ENOUGH:
            break
        time = round(time + offset, 2)
        observation = problem.observe(data, time, psd)
    event = observation.event
    chirp_mass = event.source["chirp_mass"].item()
    masses = complete(covering_corners(problem.network.prior))["chirp_mass"]
    return Found(
        model=problem.network.name,
        time=time,
        snr=event.template.snr,
        chirp_mass=chirp_mass,
        score=event.template.snr**2 - event.triggers.noise_excess,
        depth=math.log(min(chirp_mass / masses.min(), masses.max() / chirp_mass)),
        is_signal=not is_void(observation.warnings),
        is_suspect=not _SUSPECT.isdisjoint(codes_of(observation.warnings)),
    )


def _offset_of_signal(observation: EventObservation) -> float:
    event = observation.event
    if Code.LOUDER_NEARBY in codes_of(observation.warnings):
        return event.triggers.loudest_time
    if is_void(observation.warnings):
        return 0.0
    return float(event.template.times[event.template.snrs.argmax()])
