"""Strain from the Gravitational Wave Open Science Center (GWOSC), through its own client."""

import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tenacity
from gwosc import locate
from gwosc.api import v2 as api

from tfpercival.core.errors import InputError
from tfpercival.core.series import TimeSeries
from tfpercival.core.warnings import Code, Message
from tfpercival.data.catalogue import SAME_EVENT, faults_at, is_cleaned
from tfpercival.data.downloads import cache_key, cached_file
from tfpercival.data.files import atomic_file, make_folder, reading
from tfpercival.data.strain.containers import SECONDS_BEFORE_EVENT, Request, read_hdf5

_HOST = "https://gwosc.org"
# Files are named for the GPS time at which they start, and their length.
_SPAN_IN_NAME = re.compile(r"-(\d+)-(\d+)\.(?:hdf5|h5|hdf)$")
_NOT_FOUND = 404
# A detector is left out unless it has data throughout this many seconds to each side of the event.
_LEAST_DATA = 1.0


class Span(NamedTuple):
    """The seconds of data that are wanted around an event."""

    before: float
    after: float


# An event's 32 s files hold the first, if it has any. Neutron stars need the second.
SHORT = Span(14.0, 14.0)
LONG = Span(SECONDS_BEFORE_EVENT, 14.0)


class Fetched(NamedTuple):
    """Each detector's strain, and a warning for each that took part in the event but has none."""

    strain: list[TimeSeries]
    warnings: list[Message]


@dataclass(frozen=True)
class Archive:
    """The answers of the server are cached with its files, so a second run needs no network.

    Attributes:
        host: By default `GWOSC_SERVER_URL`, as in the client, or else GWOSC itself.
    """

    cache: Path
    host: str | None = None

    def time_of(self, name: str) -> float:
        """The GPS time of an event in the catalogue, to about 0.1 s."""
        return float(self._event(name)["gps"])

    def fetch(self, name: str | None, time: float, detectors: Sequence[str], span: Span) -> Fetched:
        """The strain of those of these detectors that have any, for a named event or any time."""
        listed = self._event(name)["detectors"] if name else []
        wanted = [each for each in detectors if each in listed or not name]
        version = name if name and "-v" in name else None

        def ask() -> dict[str, list[str]]:
            urls = {each: self._urls(version, each, time, span) for each in wanted}
            return {detector: own for detector, own in urls.items() if own}

        question = [version, wanted, time, span]
        strain = []
        for detector, urls in self._remembered(question, ask, "GWOSC lists no files.").items():
            pieces = [_read(cached_file(url, self.cache), time, detector) for url in urls]
            if _has_data_at(joined := _joined(pieces), time):
                strain.append(joined)
        if not strain:
            raise InputError(f"GWOSC has no strain from {', '.join(detectors)} at {time:.1f}.")
        found = [series.detector for series in strain]
        return Fetched(strain, [_left_out(each, detectors) for each in listed if each not in found])

    @property
    def _host(self) -> str:
        return (self.host or os.environ.get("GWOSC_SERVER_URL") or _HOST).rstrip("/")

    def _event(self, name: str) -> dict[str, Any]:
        def ask() -> dict[str, Any]:
            try:
                event = api.fetch_event_version(name, host=self._host)
            except OSError as error:
                if _status_of(error) != _NOT_FOUND or not re.fullmatch(r"GW\d{6}", name):
                    raise
                # A day alone will do if it has only one event.
                found = list(api.fetch_event_versions(name=name, host=self._host))
                if len({each["name"] for each in found}) != 1:
                    raise
                event = max(found, key=lambda each: each["version"])
            return {"gps": event["gps"], "detectors": sorted(event["detectors"])}

        if not re.fullmatch(r"[A-Za-z0-9][\w-]*", name):
            raise InputError(
                f"{name!r} is neither an event's name, such as GW150914, nor a GPS time."
            )
        unknown = f"GWOSC knows no event {name}. Give its whole name, such as GW190521_074359."
        return dict(self._remembered([name], ask, unknown))

    def _urls(self, version: str | None, detector: str, time: float, span: Span) -> list[str]:
        """The shortest file that covers the span, or else the fewest with what there is of it.

        An event's newest version often has no short files, so every version is asked. Among equal
        files the newest wins, since it may correct an error.
        """
        start = time - span.before
        end = time + span.after
        urls: list[str] = []
        for each in [version] if version else self._versions(time):
            with _none_if_absent():
                urls += locate.get_event_urls(each, detector=detector, host=self._host)
        for times in ((start, end + 1), (time - 1, time + 2)):
            if not _covering(urls, *times):
                with _none_if_absent():
                    urls += locate.get_urls(detector, *times, host=self._host)
        covering = _covering(urls, start, end)
        if detector in faults_at(time).glitches:
            covering = list(filter(is_cleaned, covering)) or covering
        return covering[:1] or _longest_within(urls, start, end)

    def _versions(self, time: float) -> list[str]:
        """Those of any event at this time, from the newest."""
        near = (time - SAME_EVENT, time + SAME_EVENT)
        events = api.fetch_event_versions(segment=near, host=self._host)
        return [each["shortName"] for each in sorted(events, key=lambda each: -each["version"])]

    def _remembered(self, question: list[Any], ask: Callable[[], Any], if_absent: str) -> Any:
        path = self.cache / "answers" / f"{cache_key(json.dumps([self._host, *question]))}.json"
        with suppress(OSError, ValueError):
            return json.loads(path.read_text("utf-8"))
        with _explained(self._host, if_absent):
            answer = ask()
        # A time with no data at all today may be released tomorrow.
        if answer:
            make_folder(path.parent)
            with atomic_file(path) as partial:
                partial.write_text(json.dumps(answer), "utf-8")
        return answer


@contextmanager
def _explained(host: str, if_absent: str) -> Iterator[None]:
    """Turn the client's many kinds of failure into two that say what to do."""
    advice = "Try again later, or give the strain files yourself."
    try:
        yield
    except tenacity.RetryError as error:
        raise OSError(f"{host} is busy or failing, and gave no answer. {advice}") from error
    except (OSError, ValueError, KeyError, TypeError) as error:
        if _status_of(error) == _NOT_FOUND:
            raise InputError(if_absent) from error
        raise OSError(f"{host} gave no usable answer: {str(error)[:300]}. {advice}") from error


@contextmanager
def _none_if_absent() -> Iterator[None]:
    """The client says by a plain `ValueError` that no files cover some times."""
    try:
        yield
    except (ValueError, OSError) as error:
        if type(error) is not ValueError and _status_of(error) != _NOT_FOUND:
            raise


def _status_of(error: Exception) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)


def _spans(urls: Sequence[str]) -> dict[str, range]:
    """The GPS seconds of each file, from the shortest to the longest."""
    matches = {url: _SPAN_IN_NAME.search(url) for url in urls}
    spans = {url: range(int(m[1]), int(m[1]) + int(m[2])) for url, m in matches.items() if m}
    return dict(sorted(spans.items(), key=lambda item: len(item[1])))


def _covering(urls: Sequence[str], start: float, end: float) -> list[str]:
    return [url for url, span in _spans(urls).items() if span.start <= start and end <= span.stop]


def _longest_within(urls: Sequence[str], start: float, end: float) -> list[str]:
    """Files in order of time, each of which adds seconds that no longer one has."""
    chosen: dict[str, range] = {}
    for url, span in sorted(_spans(urls).items(), key=lambda item: -len(item[1])):
        is_new = all(
            span.stop <= other.start or other.stop <= span.start for other in chosen.values()
        )
        if is_new and span.start < end and start < span.stop:
            chosen[url] = span
    return sorted(chosen, key=lambda url: chosen[url].start)


def _read(path: Path, time: float, detector: str) -> TimeSeries:
    """The part of a file that is nearest to the event, which may lie in the next one."""
    (span,) = _spans([path.name]).values()
    with reading(path):
        series = read_hdf5(path, Request(float(np.clip(time, span.start, span.stop)), detector))
    if not isinstance(series, TimeSeries) or series.detector not in (None, detector):
        raise InputError(f"{path} does not hold the strain of {detector}.")
    return replace(series, detector=detector)


def _joined(pieces: Sequence[TimeSeries]) -> TimeSeries:
    """One series from some in order of time, with NaN in any gap between them."""
    first = pieces[0]
    strain = np.full(round((pieces[-1].end - first.start) / first.dt), np.nan)
    for piece in pieces:
        offset = round((piece.start - first.start) / first.dt)
        strain[offset : offset + len(piece.strain)] = piece.strain
    flags = tuple(flag for piece in pieces for flag in piece.annotations.flags)
    name = " and ".join(Path(piece.name).name for piece in pieces)
    return replace(
        first, strain=strain, name=name, annotations=replace(first.annotations, flags=flags)
    )


def _has_data_at(series: TimeSeries, time: float) -> bool:
    first, last = (
        round((time + side * _LEAST_DATA - series.start) / series.dt) for side in (-1, 1)
    )
    return (
        first >= 0
        and last <= len(series.strain)
        and bool(np.isfinite(series.strain[first:last]).all())
    )


def _left_out(detector: str, served: Sequence[str]) -> Message:
    cause = (
        "has no strain from it at that time"
        if detector in served
        else "the model does not serve it"
    )
    text = f"GWOSC lists {detector} for this event, but {cause}. The answer rests on the others."
    return Message(Code.MISSING_DATA, text)
