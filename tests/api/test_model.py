import pytest

import tfpercival as tp
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.paper.problem import ChannelProblem

REDUCED_BASIS = {"project", "frequencies", "simulate", "brute_force", "mcmc", "fisher"}
OPTIONAL = {*REDUCED_BASIS, "refine", "roman", "plot_fit"}


@pytest.mark.parametrize(
    ("name", "offered"),
    [
        ("lisa-nonspinning", {*REDUCED_BASIS, "refine", "roman"}),
        ("ligo-bbh", {"refine", "roman", "plot_fit"}),
        ("model-1", set()),
    ],
)
def test_a_model_has_only_what_its_kind_offers(shipped, saved, name, offered):
    model = shipped(name if offered else saved / name)
    assert isinstance(model, tp.Model)
    assert {method for method in OPTIONAL if hasattr(model, method)} == offered


def test_dir_lists_only_what_is_offered(shipped):
    assert OPTIONAL & set(dir(shipped("ligo-bbh"))) == {"refine", "roman", "plot_fit"}


def test_a_batch_of_one_refines_as_its_signal_does(model, lisa_strain):
    series = lisa_strain()
    coefficients = model.project(series.strain, series.frequencies)
    expected = model.refine(series, seed=0, effective_sample_size=100).log_bayes_factor
    for batch in ([series], coefficients[None], coefficients[None, None]):
        assert model.refine(batch, seed=0, effective_sample_size=100).log_bayes_factor == expected


@pytest.mark.parametrize("call", [tp.forecast, lambda model: tp.compare(model, [0.0])])
def test_a_name_in_place_of_a_model_is_bad_input(call):
    with pytest.raises(tp.InputError, match="needs a model with a reduced basis"):
        call("lisa-weak")


def test_every_exact_answer_warns_of_recorded_noise(model):
    network = model.problem.network
    recorded = TrainedNetwork(network.module, network.metadata | {"recorded_noise": True})
    model = tp.PaperModel(ChannelProblem(recorded))
    data = model.simulate(1, seed=0)[0]
    for call in (model.refine, model.brute_force, lambda data: tp.compare(model, data)):
        with pytest.warns(tp.PosteriorWarning, match="recorded noise"):
            call(data)
