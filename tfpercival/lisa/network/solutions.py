"""The network's posterior around each separate solution for an event's masses and spins.

The network reads the likelihood around one peak. Most events need no more. But near equal masses
two sets of spins may give the same higher modes, and a light source's chirp mass shifts from one
mode of the sky to another.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from tfpercival.core.warnings import Code, Message
from tfpercival.lisa.frame import intrinsic_of
from tfpercival.lisa.network.expansion import expansion_rows
from tfpercival.lisa.search.finding import Event
from tfpercival.networks.runtime import NetworkPosterior, TrainedNetwork
from tfpercival.sampling.importance import NetworkProposal

_MOST_SOLUTIONS = 4
# A peak is left out if its evidence is this many nats below the best one's.
_NEGLIGIBLE = 12.0
# A posterior covers a peak if its log density there is within this of that of most of its draws.
_COVERED = 3.0
_DRAWS = 64
# A peak on a face of the cube is judged this far inside.
_INSET = 1e-4
_WORTH_REPORTING = 0.1


class Solution(NamedTuple):
    """The network's posterior around one peak, which covers a `share` of the evidence."""

    posterior: NetworkPosterior
    share: float


def solutions_of(event: Event, network: TrainedNetwork) -> list[Solution]:
    """The first is that of the likeliest peak."""
    log_evidence = event.peaks.log_evidence()
    shares = softmax(log_evidence)
    positions = intrinsic_of(event.peaks.points).clip(_INSET, 1 - _INSET)
    is_left = log_evidence > log_evidence.max() - _NEGLIGIBLE
    random = np.random.default_rng(0)
    solutions: list[Solution] = []
    while is_left.any() and len(solutions) < _MOST_SOLUTIONS:
        row = np.argmax(shares * is_left)
        (inputs,) = expansion_rows(event.compressed.model, event.peaks.take(np.array([row])))
        posterior = NetworkPosterior(network, network.predict(inputs).state)
        in_cube = NetworkProposal(posterior, event.chirp.physics.cube)
        _, usual = in_cube.sample(_DRAWS, random)
        is_covered = in_cube.log_prob(positions) > np.median(usual) - _COVERED
        is_covered[row] = True
        solutions.append(Solution(posterior, float(shares[is_left & is_covered].sum())))
        is_left &= ~is_covered
    return solutions


def left_out_warnings(solutions: list[Solution]) -> list[Message]:
    """For an answer that holds only the first solution."""
    share = 1 - solutions[0].share
    text = (
        f"Other masses and spins fit too, with roughly {share:.0%} of the probability, and the "
        "network's posterior leaves them out. Use refine."
    )
    return [Message(Code.INACCURATE, text)] if share > _WORTH_REPORTING else []
