import numpy as np
import tensorflow as tf

from tfpercival.lisa.network.stream import SpaceStream


def test_a_batch_depends_on_its_seed_alone_so_training_can_resume(mbhb):
    def batch(stream, number):
        return stream.simulate(tf.constant([3, number], tf.int64), 8)

    unbroken, resumed = (SpaceStream(mbhb.prior, mbhb.problem.cube, mbhb.roman) for _ in range(2))
    earlier, _ = batch(unbroken, 1)
    inputs, truths = batch(unbroken, 2)
    np.testing.assert_array_equal(batch(resumed, 2)[0], inputs)
    assert not np.array_equal(inputs[0], earlier[0])
    mean, _ = mbhb.problem.network.runtime.moments(
        mbhb.problem.network.predict(inputs.numpy()).state
    )
    assert np.median(abs(mean[:, 0] / truths["chirp_mass"] - 1)) < 0.005
