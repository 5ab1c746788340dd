"""Running a network in pieces."""

import numpy as np


def test_large_batches_give_the_same_answers_without_retracing(model):
    data, truths = model.simulate(17000, seed=1)
    theta = np.stack([truths[name] for name in model.parameters], -1)
    whole = model.posterior(data).log_prob(theta)
    for size in (1, 33, 200):
        np.testing.assert_allclose(
            model.posterior(data[-size:]).log_prob(theta[-size:]), whole[-size:], atol=0.01
        )
    assert all(
        function.experimental_get_tracing_count() == 1
        for function in model.problem.network.runtime.compiled.values()
    )
