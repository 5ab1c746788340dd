"""The table of the shipped LISA models' accuracy in docs/validation.md.

    python benchmarks/accuracy.py [--record] [MODEL...]

Each row is what `tfpercival check MODEL --signals 8000` gives. With --record, the model is saved
again with that outcome in its metadata, from which `tfpercival info` reads it.
"""

import argparse
from typing import Any

import tfpercival as tp
from tfpercival.data.stored.model_folders import find_model

MODELS = ("lisa-nonspinning", "lisa-spinning", "lisa-weak", "lisa-wide")
SIGNALS = 8000


def table_row(name: str, accuracy: dict[str, Any]) -> str:
    """A model's KL, its efficiency, and the 90% coverage that is farthest from 0.9."""
    coverages = [row["coverage_90"] for row in accuracy["parameters"].values()]
    worst = max(coverages, key=lambda coverage: abs(coverage - 0.9))
    kl = f"{accuracy['kl']:.4f} +/- {accuracy['kl_error']:.4f}"
    return f"| `{name}` | {kl} | {accuracy['efficiency']:.3f} | {worst:.3f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--record", action="store_true")
    options = parser.parse_args()
    for name in options.models:
        model = tp.load(name)
        accuracy = tp.check(model, signals=SIGNALS).to_dict()
        print(table_row(name, accuracy), flush=True)
        if options.record:
            model.problem.network.metadata["accuracy"] = accuracy
            model.save(find_model(name))


if __name__ == "__main__":
    main()
