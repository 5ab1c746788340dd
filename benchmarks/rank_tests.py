"""The outcome of a P-P test."""

import numpy as np
import scipy.stats

import tfpercival as tp


def columns(rows: list[dict[str, float]]) -> dict[str, np.ndarray]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def report(title: str, rows: list[dict[str, float]]) -> None:
    """Print the test of each parameter's ranks and their combination by Fisher's method."""
    calibration = tp.Calibration(columns(rows))
    p_values = [scipy.stats.kstest(each, "uniform").pvalue for each in calibration.ranks.values()]
    print(f"\n{title}\n{calibration}")
    print(f"combined p-value {scipy.stats.combine_pvalues(p_values).pvalue:.3f}")
    calibration.plot(f"injections-{title}.png")
