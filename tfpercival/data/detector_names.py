"""Which detector a channel, a title or a file's name speaks of."""

import re
from typing import Any

_CODES = {"H1", "H2", "L1", "V1", "K1", "G1", "I1", "A1", "T1", "E1", "E2", "E3"}
_SITES = {"H1": ("hanford", "lho"), "L1": ("livingston", "llo"), "V1": ("virgo",), "K1": ("kagra",)}
# A channel, as H1:STRAIN, and a standard file name, as H-H1_LOSC_4_V1, begin with their detector.
_PREFIX = re.compile(r"^[A-Z]-([A-Z]\d)[_-]|(?<![A-Za-z0-9])([A-Z]\d):")
# Elsewhere, codes that are as likely to be a run's label do not count. \b would miss H1_asd.
_MENTION = re.compile(r"(?:(?<![A-Za-z0-9])(?:[HLVKG]1|H2)|^[IA]1)(?![A-Za-z0-9])")
# This V1 is a version of GWOSC's data, and not Virgo.
_VERSION = re.compile(r"(?:LOSC|GWOSC)_(?:[A-Z0-9]+_)?\d+(?:KHZ)?_V\d", re.IGNORECASE)


def detector_in(text: Any) -> str | None:
    """Find the detector that a channel or a file name mentions, if it is exactly one."""
    prefixes = {"".join(groups) for groups in _PREFIX.findall(str(text))}
    found = prefixes or set(_MENTION.findall(_VERSION.sub("", str(text))))
    return found.pop() if len(found) == 1 and found <= _CODES else None


def detector_labelled(label: str) -> str | None:
    """Find the detector that a label names, by its code in either case or else by its site."""
    capitals = label.strip().upper()
    if capitals in _CODES:
        return capitals
    words = set(re.findall("[a-z]+", label.lower()))
    by_site = (code for code, names in _SITES.items() if words & set(names))
    return detector_in(capitals) or next(by_site, None)
