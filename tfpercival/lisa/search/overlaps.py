"""The other mergers in an event's data, which are fitted and subtracted.

The loudest chirp is fitted and subtracted, and then the next, until only noise is left. Each fit
then climbs again without all the others. The event is fitted last, to what the others leave.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from tfpercival.lisa.chirps import Chirp
from tfpercival.lisa.data.conditioning import Conditioned, levels_of, with_noise
from tfpercival.lisa.data.glitches import Glitch, holes_of, remove_glitches
from tfpercival.lisa.data.stretch import Stretch
from tfpercival.lisa.physics import Physics
from tfpercival.lisa.search.banks import DETECTION_SNR, Search, Trigger
from tfpercival.lisa.search.finding import Event, has_stayed_put, preferred_event, recentred
from tfpercival.lisa.search.rough_fits import before_gap
from tfpercival.lisa.settings import DAY
from tfpercival.waveforms.interface import AlignedWaveform
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

_MOST_TRIGGERS = 12
_MOST_SWEEPS = 5
# Banks for mergers this long after the data's end, give or take this share, cover two weeks.
_LEADS = DAY * np.array([0.25, 1.4, 8.0])
_LEAD_SHARE = 0.6
# Within the data, this many templates in each strip give a merger's time to these many seconds.
_FEW_TEMPLATES = 4
_ROUGHNESS = DAY
# A loose signal fits at other times almost as well, so the given time is favoured by this factor.
_FAVOUR = 1.3
# A trigger was no merger if its fit has less than this share of its SNR.
_EXPLAINED = 0.7
# A trigger near a fit is that fit's own error if it has less than this share of its SNR, or lies
# within this many total masses of it, as a mode does that the waveform lacks.
_OWN_SHARE = 0.1
_OWN_MASSES = 200


def event_among_others(
    data: Conditioned, physics: Physics, waveforms: Sequence[AlignedWaveform]
) -> Event:
    """The merger that is nearest to time zero. Each one takes the waveform that it prefers.

    Args:
        physics: That of the search, with ROMAN's dominant mode.
    """
    events = _all_mergers(data, physics, waveforms)
    if len(events) == 1 and events[0].data.frame is data.frame and not events[0].data.spared:
        return events[0]
    for _ in range(_MOST_SWEEPS if len(events) > 1 else 0):
        for row, event in enumerate(events):
            alone = _without(data, events[:row] + events[row + 1 :])
            moved = alone.moved(event.data.frame.time - data.frame.time)
            events[row] = recentred(replace(event, data=moved._replace(spared=event.data.spared)))
        if all(map(has_stayed_put, events)):
            break
    events.sort(key=lambda event: abs(event.time - data.frame.time))
    if events and abs(events[0].time - data.frame.time) < data.window + events[0].data.window:
        del events[0]
    event = preferred_event(_without(data, events), physics, waveforms)
    return replace(event, data=data, others=events)


def _all_mergers(
    data: Conditioned, physics: Physics, waveforms: Sequence[AlignedWaveform]
) -> list[Event]:
    banks = _Banks(data, physics)
    events: list[Event] = []
    glitches: list[Glitch] = []
    for _ in range(_MOST_TRIGGERS):
        left = _without(data, events)
        is_found = any(abs(each.time - data.frame.time) < data.window for each in events)
        stretch = left.stretch.without(holes_of(glitches, left.stretch.size))
        trigger = banks.loudest(stretch, is_found)
        time = data.frame.time + trigger.time
        if trigger.snr < DETECTION_SNR or any(_is_own(each, time, trigger.snr) for each in events):
            break
        is_given = abs(trigger.time) < data.window
        around = left if is_given else left.moved(trigger.time)
        event = preferred_event(around, physics, waveforms)
        if event.snr < _EXPLAINED * trigger.snr and _is_own(event, time, trigger.snr):
            # Another merger is so near that this one was cut out with it.
            event = preferred_event(around._replace(spared=_ROUGHNESS), physics, waveforms)
        if event.snr > _EXPLAINED * trigger.snr or (is_given and not is_found):
            events.append(event)
        elif event.cleaned.removed:
            glitches += event.cleaned.removed
        else:
            break
    return events


def _is_own(event: Event, time: float, snr: float) -> bool:
    reach = _OWN_MASSES * SOLAR_MASS_SECONDS * event.chirp.values["total_mass"]
    if snr < _OWN_SHARE * event.snr:
        reach += event.data.window
    return bool(abs(time - event.time) < reach)


def _without(data: Conditioned, events: list[Event]) -> Conditioned:
    """The data less these events' best fits, with the noise measured again."""
    if not events:
        return data
    samples = data.stretch.samples.copy()
    for event in events:
        own = event.data.stretch
        held = slice(own.runs[-1, 1])
        samples[:, held] -= Chirp(event.chirp.physics, event.best, own).series()[:, held]
    stretch = replace(data.stretch, samples=samples)
    if not data.is_noiseless:
        stretch = with_noise(stretch, levels_of(stretch, stretch.whitened_data))
    return data._replace(stretch=stretch)


class _Banks:
    """Those for a merger at time zero, at any time in the data, and in the days after their end."""

    def __init__(self, data: Conditioned, physics: Physics) -> None:
        self._window = data.window
        stretch = data.stretch
        parts = filter(None, (stretch, before_gap(stretch, data.window)))
        self._given = {part.end: Search(physics, part, data.window) for part in parts}
        self._within = Search(physics, stretch.moved(stretch.end), data.window)
        self._later = {
            time: Search(physics, stretch.moved(time), _LEAD_SHARE * lead)
            for time, lead in zip(stretch.end + _LEADS, _LEADS, strict=True)
        }

    def loudest(self, stretch: Stretch, is_found: bool) -> Trigger:
        """Once a merger `is_found` at time zero, a glitch there no longer counts as one."""
        cleaned, _, removed, _ = remove_glitches(stretch, None)
        own = cleaned if is_found else stretch
        given = _loudest(
            search.loudest(own.between(own.start, end), 0.0) for end, search in self._given.items()
        )
        found = [search.loudest(cleaned, time) for time, search in self._later.items()]
        between = (stretch.start + DAY, stretch.end + self._window)
        found.append(self._within.loudest_between(cleaned, between, _FEW_TEMPLATES))
        other = _loudest(found)
        # A loud merger is cut out as a glitch is, but leaves an inspiral that leads up to it.
        near = [each for each in removed if abs(each.time - other.time) < _ROUGHNESS]
        if near and other.snr > DETECTION_SNR:
            whole = self._within.loudest(stretch, max(near, key=lambda each: each.sigma).time)
            other = _loudest([other, whole])
        return given if given.snr > max(other.snr / _FAVOUR, DETECTION_SNR) else other


def _loudest(triggers: Iterable[Trigger]) -> Trigger:
    return max(triggers, key=lambda trigger: trigger.snr)
