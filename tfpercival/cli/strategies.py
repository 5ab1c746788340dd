"""The `tf.distribute` strategies that --distribute names."""

import contextlib
import os
from typing import Any

from tfpercival.core.errors import InputError

_SLURM = (
    "SLURM_JOB_ID",
    "SLURM_PROCID",
    "SLURM_STEP_NODELIST",
    "SLURM_STEP_NUM_TASKS",
    "SLURM_STEP_TASKS_PER_NODE",
)
# TensorFlow starts every Slurm job at Jupyter's port, 8888. Here jobs that share a node get
# separate blocks of ports, below those that Linux hands out itself.
_FIRST_PORT = 20000
_BLOCKS = 97
_BLOCK_SIZE = 128


def strategy_scope(distribute: str | None) -> Any:
    """The scope in which to train."""
    if distribute is None:
        return contextlib.nullcontext()
    missing = [name for name in _SLURM if name not in os.environ]
    if distribute == "workers" and "TF_CONFIG" not in os.environ and missing:
        raise InputError(
            "--distribute workers needs TF_CONFIG, or to be started by Slurm's srun, which sets "
            f"{missing[0]}."
        )
    import tensorflow as tf

    if distribute == "devices":
        return tf.distribute.MirroredStrategy().scope()
    resolver = None if "TF_CONFIG" in os.environ else _slurm_resolver()
    return tf.distribute.MultiWorkerMirroredStrategy(resolver).scope()


def _slurm_resolver() -> Any:
    """This task's place in a Slurm job step. It trains on the GPUs that it sees, or on the CPU."""
    import tensorflow as tf

    # TensorFlow's resolver fails on a node without GPUs, so it is told of one for each task.
    slurm = tf.distribute.cluster_resolver.SlurmClusterResolver(
        port_base=_FIRST_PORT + _BLOCK_SIZE * (int(os.environ["SLURM_JOB_ID"]) % _BLOCKS),
        gpus_per_node=_BLOCK_SIZE,
        gpus_per_task=1,
        auto_set_gpu=False,
    )
    return tf.distribute.cluster_resolver.SimpleClusterResolver(
        slurm.cluster_spec(),
        task_type=slurm.task_type,
        task_id=slurm.task_id,
        num_accelerators={"GPU": len(tf.config.list_physical_devices("GPU"))},
        rpc_layer="grpc",
    )
