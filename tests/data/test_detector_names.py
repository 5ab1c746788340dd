import pytest

from tfpercival.data.detector_names import detector_in


@pytest.mark.parametrize(
    ("text", "detector"),
    [
        ("H-H2_LOSC_4_V1-815411200-4096.hdf5", "H2"),
        ("copy of H-H2_LOSC_4_V1-815411200-4096.hdf5", "H2"),
        ("V-V1_GWOSC_4KHZ_R1-1187008867-32.hdf5", "V1"),
        ("I-I1_MOCK_V1-1000000000-32.gwf", "I1"),
        ("X-X1_MOCK_V1-1000000000-32.gwf", None),
        ("GW150914_LOSC_4_V1.txt", None),
        ("A1_strain_V1.txt", None),
        ("G1:DER_DATA_V1", "G1"),
        ("L1_O1_A1.txt", "L1"),
        ("strain_V1.txt", "V1"),
        ("H1_L1.txt", None),
    ],
)
def test_a_version_is_not_virgo(text, detector):
    assert detector_in(text) == detector
