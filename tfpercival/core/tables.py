"""Tables that are dictionaries to a program and aligned text to a reader."""

from collections.abc import Mapping, Sequence

import numpy as np

from tfpercival.core.arrays import FloatArray

INTERVAL = (0.05, 0.5, 0.95)


class Table(dict[str, dict[str, float]]):
    """Maps each parameter to its figures. Printing it gives a table."""

    def __repr__(self) -> str:
        header = ["parameter", *next(iter(self.values()))]
        return aligned([header, *([name, *_numbers(row)] for name, row in self.items())])


def _numbers(row: Mapping[str, float]) -> list[str]:
    spread = row.get("std", 0)
    if not spread > 0:
        return [f"{value:.4g}" for value in row.values()]
    # Three digits of the standard deviation tell how many digits of the rest mean anything.
    decimals = int(2 - np.floor(np.log10(spread)))
    return [
        f"{value:.{max(decimals, 0)}f}" if decimals < 10 else f"{value:.6g}"
        for value in row.values()
    ]


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of text in columns, the first flush left and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def summarize(samples: Mapping[str, FloatArray]) -> Table:
    """The mean, standard deviation, median and central 90% interval of each parameter."""
    table = Table()
    for name, values in samples.items():
        lower, median, upper = np.quantile(values, INTERVAL).tolist()
        table[name] = {
            "mean": float(np.mean(values)), "std": float(np.std(values)),
            "median": median, "lower": lower, "upper": upper,
        }  # fmt: skip
    return table
