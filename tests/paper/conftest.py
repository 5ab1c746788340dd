import numpy as np
import pytest
from scipy.special import logsumexp

import tfpercival as tp
from tfpercival.instruments.noise import whiten
from tfpercival.paper.roman import unit_templates
from tfpercival.priors.binary import named_columns
from tfpercival.waveforms.functions import RowFunction

TAYLORF2 = RowFunction(tp.taylorf2)


@pytest.fixture(scope="session")
def case(model, lisa_strain):
    """Strain, and its posterior on a grid of true waveforms, with no basis and no ROMAN."""
    series = lisa_strain()
    axes = np.linspace(3.04e5, 3.16e5, 45), np.linspace(0.220, 0.230, 45)
    theta = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    psd = tp.lisa_psd(series.frequencies)
    overlap = (
        unit_templates(TAYLORF2, named_columns(theta), series.frequencies, psd)
        @ whiten(series.strain, psd, 2.0**-19).conj()
    ).real
    snr = np.linspace(8.02, 15.98, 200)
    joint = np.outer(overlap, snr) - snr**2 / 2
    weights = np.exp(joint - logsumexp(joint))
    cell = np.prod([axis[1] - axis[0] for axis in axes]) / (2.1e5 * 0.05 * len(snr))
    return series, {
        "log_bayes_factor": logsumexp(joint) + np.log(cell), "mean": weights.sum(1) @ theta,
        "covariance": np.cov(theta.T, aweights=weights.sum(1)), "snr": weights.sum(0) @ snr,
    }  # fmt: skip
