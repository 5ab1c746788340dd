"""Labels of waveforms."""

import pytest

import tfpercival as tp
from tfpercival.waveforms.approximants import waveform_labelled
from tfpercival.waveforms.functions import RowFunction


def test_labels_name_the_waveform_and_bring_it_back():
    class Mine(tp.LALWaveform):
        pass

    assert RowFunction(Mine("IMRPhenomD", 3e-3)).label == "LALSimulation IMRPhenomD at 0.003 Hz"
    assert waveform_labelled("LALSimulation IMRPhenomD at 0.003 Hz") == tp.LALWaveform(
        "IMRPhenomD", 3e-3
    )
    assert waveform_labelled(RowFunction(tp.taylorf2).label).function is tp.taylorf2
    with pytest.raises(tp.InputError, match="custom: abs"):
        waveform_labelled(RowFunction(abs).label)
