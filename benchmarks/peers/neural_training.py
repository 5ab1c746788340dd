"""Trains sbi or BayesFlow for a fixed CPU time, in an environment that has them.

    python neural_training.py sbi|bayesflow PROBLEM.npz SECONDS OUT.json

PROBLEM holds simulations, and test signals with their true parameters. The parameters have been
mapped to within `bounds`, and `log_jacobian` takes a density back to physical units.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

os.environ["KERAS_BACKEND"] = "jax"
Problem = dict[str, np.ndarray]
Trained = tuple[Callable[[np.ndarray, np.ndarray], np.ndarray], Callable[[np.ndarray], object]]


def train_sbi(problem: Problem, seconds: float) -> Trained:
    """A neural spline flow behind a dense embedding, trained epoch by epoch until time is up."""
    import torch
    from sbi.inference import NPE
    from sbi.neural_nets import posterior_nn
    from sbi.neural_nets.embedding_nets import FCEmbedding
    from sbi.utils import BoxUniform

    end = time.process_time() + seconds
    torch.manual_seed(0)
    theta = problem["theta"]
    data = problem["data"]
    low, high = (torch.full(theta.shape[1:], float(bound)) for bound in problem["bounds"])
    embedding = FCEmbedding(data.shape[1], output_dim=32, num_layers=3, num_hiddens=256)
    trainer = NPE(
        BoxUniform(low, high),
        posterior_nn("nsf", embedding_net=embedding),
        show_progress_bars=False,
    )
    trainer.append_simulations(torch.from_numpy(theta), torch.from_numpy(data))
    epochs = 0
    while time.process_time() < end:
        if epochs:  # sbi has no schedule of its own, and a falling rate helps it.
            trainer.optimizer.param_groups[0]["lr"] = 2e-3 * min(
                1, 1.5 * (end - time.process_time()) / seconds
            )
        estimator = trainer.train(
            training_batch_size=512,
            learning_rate=2e-3,
            max_num_epochs=trainer.epoch if epochs else 1,
            resume_training=epochs > 0,
        )
        epochs += 1
    posterior = trainer.build_posterior(estimator)
    return (
        lambda theta, data: (
            estimator.log_prob(torch.from_numpy(theta)[None], torch.from_numpy(data))[0]
            .detach()
            .numpy()
        ),
        lambda data: posterior.sample((5000,), x=torch.from_numpy(data), show_progress_bars=False),
    )


def train_bayesflow(problem: Problem, seconds: float) -> Trained:
    """A spline coupling flow behind a dense summary network, on JAX."""
    import bayesflow
    import keras

    end = time.process_time() + seconds
    keras.utils.set_random_seed(0)

    class Summary(bayesflow.networks.SummaryNetwork):
        def __init__(self) -> None:
            super().__init__()
            self.body = keras.Sequential(
                [*(keras.layers.Dense(256, "silu") for _ in range(3)), keras.layers.Dense(32)]
            )

        def call(self, data: object, **options: object) -> object:
            return self.body(data)

    approximator = bayesflow.ContinuousApproximator(
        inference_network=bayesflow.networks.CouplingFlow(transform="spline", depth=4),
        summary_network=Summary(),
        adapter=bayesflow.Adapter(),
        standardize="all",
    )

    class Clock(keras.callbacks.Callback):
        def on_train_batch_end(self, batch: int, logs: object = None) -> None:
            left = (end - time.process_time()) / seconds
            self.model.stop_training = left <= 0

        def on_epoch_begin(self, epoch: int, logs: object = None) -> None:
            self.model.optimizer.learning_rate = 2e-3 * min(
                1, 1.5 * (end - time.process_time()) / seconds
            )

    approximator.compile(optimizer=keras.optimizers.Adam(2e-3, global_clipnorm=1.5))
    simulations = {"inference_variables": problem["theta"], "summary_variables": problem["data"]}
    dataset = bayesflow.OfflineDataset(simulations, 512, approximator.adapter)
    approximator.fit(dataset=dataset, epochs=10**4, callbacks=[Clock()], verbose=0)
    return (
        lambda theta, data: approximator.log_prob(
            {"inference_variables": theta, "summary_variables": data}
        ),
        lambda data: approximator.sample(
            num_samples=5000, conditions={"summary_variables": data[None]}
        ),
    )


def main(name: str, path: str, seconds: str, out: str) -> None:
    problem = dict(np.load(path))
    train = {"sbi": train_sbi, "bayesflow": train_bayesflow}[name]
    log_prob, sample = train(problem, float(seconds))
    at_truth = np.ravel(log_prob(problem["test_theta"], problem["test_data"]))
    report = {"log_prob": (at_truth + problem["log_jacobian"]).tolist()}
    timings = []
    for data in problem["test_data"][:30]:
        began = time.perf_counter()
        sample(data)
        timings.append(time.perf_counter() - began)
    report["sampling"] = float(np.median(timings[1:]))
    Path(out).write_text(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
