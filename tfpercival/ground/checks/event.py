"""All the warnings of an event, and those about what the search found in it."""

import numpy as np

from tfpercival.core.warnings import Code, Message, codes_of, is_void
from tfpercival.ground.checks.data import (
    duplicate_warnings,
    flag_warnings,
    lost_power_warnings,
    noise_warnings,
)
from tfpercival.ground.checks.fit import fit_warnings
from tfpercival.ground.event import Event
from tfpercival.ground.likelihood.pool import Pool
from tfpercival.ground.search.templates import Search
from tfpercival.ground.simulation.aligned import SNR_RANGE
from tfpercival.priors.extrinsic import TIME_WINDOW

# Over the wider window of the search for a louder signal, noise reaches this much more.
WIDE_MARGIN = 1.0
_LOUDER = 1.05
# The prior on the time may leave out this share of what the data allow.
_MOST_OUTSIDE_IN_TIME = 0.1
# Seconds. An arrival this close to the end of the searched times may lie beyond it.
_AT_EDGE = 0.002


def event_warnings(event: Event, search: Search, missed: float) -> list[Message]:
    """The warnings about the data, and about the event's template.

    Args:
        missed: The share of its own squared SNR that the template may leave of a real signal.
    """
    event = event.as_held
    template = event.template
    messages = [*event.notices, *duplicate_warnings(event.segments)]
    for segment, signal in zip(event.segments, template.strains, strict=True):
        messages += segment.warnings
        messages += flag_warnings(segment, event.instrument.time)
        messages += noise_warnings(segment, signal)
    louder = _louder_signal(event)
    messages += louder or _arrival_at_edge(event)
    if template.snr < event.noise_snr:
        return [*messages, _no_signal(template.snr)]
    shares = (template.snrs / template.snr) ** 2
    for segment, signal, share in zip(event.segments, template.strains, shares, strict=True):
        messages += lost_power_warnings(segment, signal, share, event.allows_for_missing)
    messages += _too_loud(template.snr)
    # A template that has caught only a part of a louder signal fails these tests for that reason.
    return messages if louder else messages + fit_warnings(event, search, missed)


def with_time_warning(messages: list[Message], pool: Pool, time: float) -> list[Message]:
    """The same warnings, and one if the data want times that the prior forbids.

    That one says more than the search's of the same kind, and replaces it. But where the search
    found only noise, or a part of a louder signal, the pool's times mean nothing.
    """
    if is_void(messages) or Code.LOUDER_NEARBY in codes_of(messages):
        return messages
    outside, better = pool.share_outside, time + np.median(pool.times)
    text = (
        f"The prior on geocent_time ends {TIME_WINDOW} s from the given time, and that edge cuts "
        f"off {outside:.0%} of the posterior. Use the time {better:.3f}."
    )
    if outside <= _MOST_OUTSIDE_IN_TIME:
        return messages
    others = [message for message in messages if message.code != Code.TIME_EDGE]
    return [*others, Message(Code.TIME_EDGE, text)]


def _no_signal(snr: float) -> Message:
    return Message(
        Code.NO_SIGNAL,
        f"No signal was found: the best template has SNR {snr:.1f}, which noise alone can reach. "
        f"Check that the time is within {TIME_WINDOW} s of the merger, and that the masses lie in "
        "the model's prior: `tfpercival info` lists the other models. The posterior describes that "
        "one peak only.",
    )


def _too_loud(snr: float) -> list[Message]:
    text = (
        f"The signal has SNR {snr:.0f}, louder than the {max(SNR_RANGE):.0f} that the model was "
        "trained to. Use refine, and check for a glitch."
    )
    return [Message(Code.TOO_LOUD, text)] if snr > max(SNR_RANGE) else []


def _louder_signal(event: Event) -> list[Message]:
    offset = event.triggers.loudest_time
    snr = event.triggers.loudest_snr
    is_louder = snr > max(_LOUDER * event.triggers.snr, event.noise_snr + WIDE_MARGIN)
    text = (
        f"A louder signal, of SNR about {snr:.0f}, lies {offset:+.2f} s from the given time and "
        f"outside the prior. Use the time {event.instrument.time + offset:.2f}."
    )
    return (
        [Message(Code.LOUDER_NEARBY, text)]
        if is_louder and abs(offset) > event.triggers.window
        else []
    )


def _arrival_at_edge(event: Event) -> list[Message]:
    arrival = event.template.times[event.template.snrs.argmax()]
    is_at_edge = (
        abs(arrival) > event.triggers.window - _AT_EDGE and event.template.snr > event.noise_snr
    )
    text = (
        f"The signal lies at the edge of the times that were searched, {arrival:+.3f} s from the "
        f"given one. Use the time {event.instrument.time + arrival:.3f}."
    )
    return [Message(Code.TIME_EDGE, text)] if is_at_edge else []
