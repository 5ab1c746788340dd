"""Bringing what earlier releases stored up to today's formats. Each runs as its file is read.

Models and ROMANs of format 1 need nothing.
"""

import re
from typing import Any

from tfpercival.core.warnings import Code


def upgraded_result(header: dict[str, Any]) -> dict[str, Any]:
    """The figures of a result.

    Format 1 has no codes for its warnings. Formats 1 to 3 name an approximant only in a label.
    """
    provenance = header["provenance"]
    named = re.search(r"LALSimulation (\w+) at ([\d.]+) Hz", provenance.get("waveform", ""))
    if (
        named
        and "detectors" in provenance.get("data", {})
        and "waveform_arguments" not in provenance
    ):
        arguments = {"waveform_approximant": named[1], "reference_frequency": float(named[2])}
        provenance = provenance | {"waveform_arguments": arguments}
    unknown = [Code.UNKNOWN] * len(header["warnings"])
    return {"warning_codes": unknown} | header | {"provenance": provenance}


def upgraded_checkpoint(header: dict[str, Any]) -> dict[str, Any]:
    """The header of a checkpoint.

    Format 1 may name its scaling, of which there is now one. Its simulated numbers, which have
    another name, came from other random draws and are not read.
    """
    return header | {"settings": {k: v for k, v in header["settings"].items() if k != "scaling"}}
