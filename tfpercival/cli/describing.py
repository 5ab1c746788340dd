"""A model's metadata as text."""

from collections.abc import Mapping
from typing import Any

from tfpercival.core.band import frequency_range
from tfpercival.priors.prior import describe


def list_models(models: Mapping[str, Mapping[str, Any]]) -> str:
    """One line for each model."""
    width = max(map(len, models), default=0)
    return "\n".join(
        f"{name:{width}}  {', '.join(metadata['parameters'])}" for name, metadata in models.items()
    )


def describe_model(name: str, metadata: Mapping[str, Any]) -> str:
    """The prior, the physics and the measured accuracy."""
    lines = [name]
    if "parameters" in metadata:
        lines += [f"Posterior of: {', '.join(metadata['parameters'])}", "Prior:"]
        lines += [f"  {key} = {describe(entry)}" for key, entry in metadata["prior"].items()]
    if roman := metadata.get("roman"):
        band, mismatch = roman["band"], roman["accuracy"]
        detectors = ", ".join(
            entry["name"] for entry in metadata.get("observatories", {}).get("detectors", ())
        )
        lines += [
            f"Waveform: {roman['waveform']}, from {frequency_range(band['low'], band['high'])}",
            f"Detectors: {detectors}"
            if detectors
            else f"Noise curve: {roman.get('noise_curve', 'any')}",
            f"ROMAN's mismatch: median {mismatch['median_mismatch']:.1e}, worst "
            f"{mismatch['worst_mismatch']:.1e}",
        ]
    if accuracy := metadata.get("accuracy"):
        lines.append(
            f"Training: {metadata['training']['steps_taken']} steps, seed {metadata['seed']}"
        )
        lines.append(
            f"Accuracy, from the short check on {accuracy['signals']} signals "
            f"({'passed' if accuracy['passed'] else 'FAILED'}):"
        )
        lines += [
            f"  90% coverage of {key}: {row['coverage_90']:.3f}"
            for key, row in accuracy["parameters"].items()
        ]
        if accuracy["efficiency"] is not None:
            lines.append(f"  median importance-sampling efficiency: {accuracy['efficiency']:.3f}")
        if accuracy["kl"] is not None:
            lines.append(
                f"  KL from exact: {accuracy['kl']:.3f} +/- {accuracy['kl_error']:.3f} nats"
            )
    return "\n".join(lines)
