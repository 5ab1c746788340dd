"""The front end for long inspirals. It stays at the search's template, and reads its residual.

The search has climbed to that template already, by the saved function `climb` (see `peaks.py`).
"""

import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.problems.ground.front_end import EventFrontEnd, aligned_features
from tfpercival.problems.ground.inspiral.peaks import InspiralPeakFinder
from tfpercival.problems.ground.peaks import Climb

# The residual counts for little in a bin whose signal has less than this squared SNR.
_FAINT_POWER = 0.3


class InspiralFrontEnd(EventFrontEnd):
    finder_class = InspiralPeakFinder

    def climb(self, data: Tensor) -> Climb:
        return self.finder.at_template(data)

    def features(self, climb: Climb) -> list[Tensor]:
        reference = climb.reference
        signal = reference.snr * reference.amplitude
        real, imaginary = tf.split(reference.snr * reference.target, 2)
        weight = signal * tf.math.rsqrt(signal**2 + _FAINT_POWER) / 2
        return [*aligned_features(climb), weight * (real - signal), weight * imaginary]
