"""Tables that are dictionaries to a program and aligned text to a reader."""

from collections.abc import Mapping

import numpy as np

from tfpercival.core.arrays import FloatArray


class Table(dict[str, dict[str, float]]):
    """Maps each parameter to its figures. Printing it gives a table."""

    def __repr__(self) -> str:
        header = ["parameter", *next(iter(self.values()))]
        rows = [header, *([name, *formatted(figures).values()] for name, figures in self.items())]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = [[name.ljust(first), *map(str.rjust, row, widths)] for name, *row in rows]
        return "\n".join("  ".join(line) for line in lines)


def formatted(figures: Mapping[str, float]) -> dict[str, str]:
    """A row's figures as text, down to the third digit of its standard deviation if it has one."""
    spread = figures.get("std", 0)
    if not spread > 0:
        return {name: f"{value:.4g}" for name, value in figures.items()}
    decimals = max(int(2 - np.floor(np.log10(spread))), 0)
    style = f".{decimals}f" if decimals < 10 else ".6g"
    return {name: format(value, style) for name, value in figures.items()}


def rounded(value: float) -> str:
    """Three digits, without an exponent."""
    return np.format_float_positional(value, 3, unique=False, fractional=False, trim="-")


def summarize(samples: Mapping[str, FloatArray]) -> Table:
    """The mean, standard deviation, median and central 90% interval of each parameter."""
    table = Table()
    for name, values in samples.items():
        lower, median, upper = np.quantile(values, (0.05, 0.5, 0.95)).tolist()
        table[name] = {
            "mean": float(np.mean(values)), "std": float(np.std(values)),
            "median": median, "lower": lower, "upper": upper,
        }  # fmt: skip
    return table
