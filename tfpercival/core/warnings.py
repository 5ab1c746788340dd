"""Warnings: each has a text for people, and a code for scripts."""

import enum
import warnings
from collections.abc import Iterable, Sequence

import numpy as np


class Code(enum.StrEnum):
    """The kinds of warning. Scripts test these values, so none is ever renamed."""

    # The prior cuts the answer.
    NO_SIGNAL = "no-signal"
    TOO_LOUD = "too-loud"
    PRIOR_EDGE = "prior-edge"
    OUTSIDE_PRIOR = "outside-prior"
    TIME_EDGE = "time-edge"
    LOUDER_NEARBY = "louder-nearby"
    FAR_FROM_SIMULATIONS = "far-from-simulations"
    # The fit is bad.
    BAD_FIT = "bad-fit"
    GLITCH_ON_SIGNAL = "glitch-on-signal"
    DETECTORS_DISAGREE = "detectors-disagree"
    OTHER_SIGNAL = "other-signal"
    TIME_OFFSET = "time-offset"
    MISSING_HARMONICS = "missing-harmonics"
    # The data were altered or flagged.
    WRONG_UNITS = "wrong-units"
    NOISE_MISMATCH = "noise-mismatch"
    NOISELESS = "noiseless"
    FILTERED = "filtered"
    SHORT_NOISE_CURVE = "short-noise-curve"
    MISSING_DATA = "missing-data"
    DUPLICATE_DATA = "duplicate-data"
    GLITCH_REMOVED = "glitch-removed"
    DATA_QUALITY = "data-quality"
    HARDWARE_INJECTION = "hardware-injection"
    RECORDED_NOISE = "recorded-noise"
    # A computation fell short.
    NOT_CONVERGED = "not-converged"
    NOT_MIXED = "not-mixed"
    MISCALIBRATED = "miscalibrated"
    INACCURATE = "inaccurate"
    INACCURATE_ROMAN = "inaccurate-roman"
    WAVEFORM_FAILED = "waveform-failed"
    FAILED_SIMULATIONS = "failed-simulations"
    # A text that came without a code, such as that of a result in format 1.
    UNKNOWN = "unknown"


class Message(str):
    """The text of a warning, which also carries its `code`."""

    code: str

    def __new__(cls, code: str, text: str) -> "Message":
        message = super().__new__(cls, text)
        message.code = str(code)
        return message

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


class PosteriorWarning(UserWarning):
    """A posterior or a model may be wrong. The text says what to do, and `code` names the kind."""

    @property
    def code(self) -> str:
        return code_of(self.args[0] if self.args else "")


class WithWarnings:
    """Gives `warning_codes` to a class that has `warnings`."""

    @property
    def warning_codes(self) -> list[str]:
        """The code of each of `warnings`, in the same order."""
        return codes_of(self.warnings)  # type: ignore[attr-defined]


def code_of(text: str) -> str:
    return text.code if isinstance(text, Message) else str(Code.UNKNOWN)


def codes_of(texts: Iterable[str]) -> list[str]:
    return [code_of(text) for text in texts]


def is_void(messages: Sequence[Message]) -> bool:
    """Whether there is no signal to speak of, so that where its posterior lies means nothing."""
    return any(message.code in (Code.NO_SIGNAL, Code.WRONG_UNITS) for message in messages)


def announce(messages: Sequence[Message]) -> None:
    """Raise each message as a Python warning, attributed to the caller of the public method."""
    for message in messages:
        warnings.warn(PosteriorWarning(message), stacklevel=3)


def flagged(mask: np.ndarray, code: Code, text: str) -> list[Message]:
    """A warning if any signal is flagged, with their count where there are several signals."""
    if not mask.any():
        return []
    if mask.size > 1:
        text = f"{mask.sum()} of {mask.size} signals, first at index {mask.argmax()}: {text}"
    return [Message(code, text)]
