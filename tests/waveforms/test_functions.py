"""Labels of waveforms."""

import pytest

import tfpercival as tp
from tfpercival.waveforms.functions import FunctionWaveform, waveform_labelled


def test_labels_name_the_waveform_and_bring_it_back():
    class Mine(tp.LALWaveform):
        pass

    assert (
        FunctionWaveform(Mine("IMRPhenomD", 3e-3)).label == "LALSimulation IMRPhenomD at 0.003 Hz"
    )
    assert waveform_labelled("LALSimulation IMRPhenomD at 0.003 Hz") == tp.LALWaveform(
        "IMRPhenomD", 3e-3
    )
    assert waveform_labelled(FunctionWaveform(tp.taylorf2).label).function is tp.taylorf2
    with pytest.raises(tp.InputError, match="custom: abs"):
        waveform_labelled(FunctionWaveform(abs).label)
