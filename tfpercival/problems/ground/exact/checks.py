"""The warnings that follow from refined samples."""

from dataclasses import replace

import numpy as np

from tfpercival.core.arrays import ComplexArray
from tfpercival.core.warnings import Code, Message
from tfpercival.problems.ground.event import Event

# A waveform may fail for this share of the draws, as some do for rare spins.
_MOST_FAILURES = 0.005
# The best sample may fall short of the template's squared SNR by this much, and by this share of
# it. The template is free in each detector, and no sample lies at the very top.
_MOST_SHORTFALL = 25.0
_SHORTFALL_SHARE = 0.03


def with_best_fit(event: Event, strains: ComplexArray) -> Event:
    """The event with the strain (K, F) of one sample in place of its template's.

    As with the template, each detector gets its own best amplitude and phase.
    """
    weighted = strains * event.spectra.weights
    norms = np.maximum(np.sum(weighted * strains.conj(), -1).real, 1e-300)
    gains = np.sum(event.spectra.strain * weighted.conj(), -1) / norms
    fit = replace(
        event.template, snrs=abs(gains) * np.sqrt(norms), strains=gains[:, None] * strains
    )
    return replace(event, template=fit)


def poor_waveform_warnings(snr: float, template_snr: float, label: str) -> list[Message]:
    """A warning if the best sample, with this SNR, fits far worse than the aligned template."""
    if snr**2 > (1 - _SHORTFALL_SHARE) * template_snr**2 - _MOST_SHORTFALL:
        return []
    text = (
        f"The best sample fits with SNR {snr:.1f}, and the model's own template with "
        f"{template_snr:.1f}. So the waveform ({label}) or the prior does not suit this signal, or "
        "the detectors disagree."
    )
    return [Message(Code.BAD_FIT, text)]


def failure_warnings(share: float, label: str) -> list[Message]:
    """A warning if the waveform failed for more than a few of the draws."""
    text = (
        f"The waveform ({label}) failed for {share:.1%} of the draws, and the posterior leaves "
        "those sources out. Narrow the prior to where it is valid, or use another waveform."
    )
    return [Message(Code.WAVEFORM_FAILED, text)] if share > _MOST_FAILURES else []
