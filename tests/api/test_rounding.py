"""Recent GPUs round the factors of a float32 matrix product to 10 bits. No answer may move."""

import shutil

import numpy as np
import pytest
import tensorflow as tf
from google.protobuf import text_format
from tensorflow.core.protobuf.saved_model_pb2 import SavedModel

import tfpercival as tp
from tfpercival.data.stored.model_folders import shipped_models

# With c = (2^13 + 1) x, the difference c - (c - x) keeps the leading 11 bits of x (Veltkamp).
# `Snapshot` hides the cancellation from TensorFlow's simplifier.
ROUNDING = """
node_def { name: "@/factor" op: "Const" attr { key: "dtype" value { type: DT_FLOAT } }
  attr { key: "value" value { tensor { dtype: DT_FLOAT tensor_shape {} float_val: 8193 } } } }
node_def { name: "@/large" op: "Mul" input: ["#", "@/factor:output:0"] TYPED }
node_def { name: "@/rest" op: "Sub" input: ["@/large:z:0", "#"] TYPED }
node_def { name: "@/kept" op: "Snapshot" input: "@/rest:z:0" TYPED }
node_def { name: "@" op: "Sub" input: ["@/large:z:0", "@/kept:output:0"] TYPED }
""".replace("TYPED", 'attr { key: "T" value { type: DT_FLOAT } }')
FLOAT = tf.float32.as_datatype_enum


def round_products(path):
    saved = SavedModel.FromString(path.read_bytes())
    for function in saved.meta_graphs[0].graph_def.library.function:
        products = [n for n in function.node_def if "MatMul" in n.op and n.attr["T"].type == FLOAT]
        for node in products:
            for side in (0, 1):
                name = f"{node.name}/rounded_{side}"
                text = ROUNDING.replace("@", name).replace("#", node.input[side])
                text_format.Merge(text, function)
                node.input[side] = f"{name}:z:0"
    path.write_bytes(saved.SerializeToString())


def served(folder, inputs):
    answer = tf.saved_model.load(str(folder)).signatures["serving_default"](coefficients=inputs)
    return answer["mean"].numpy(), np.sqrt(np.einsum("nii->ni", answer["covariance"]))


@pytest.mark.parametrize("name", ["lisa-nonspinning", "ligo-light"])
def test_a_served_model_gives_the_same_posterior(shipped, name, tmp_path):
    model = shipped(name)
    if name == "ligo-light":
        made = tp.inject(name, {"chirp_mass": 3, "mass_ratio": 0.4, "snr": 30}, duration=16, seed=0)
        event = model.problem.observe(made.data, made.time, None, chirp_mass=3).event
        inputs = model.problem.inputs_of(event)[None]
    else:
        inputs = model.simulate(32, seed=0)[0].astype(float)
    folder = shutil.copytree(shipped_models()[name], tmp_path / name)
    round_products(folder / "saved_model.pb")
    mean, deviation = served(shipped_models()[name], inputs)
    assert 0 < np.max(abs(served(folder, inputs)[0] - mean) / deviation) < 0.05
