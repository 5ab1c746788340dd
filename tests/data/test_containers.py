import shutil

import h5py
import numpy as np
import pytest

import tfpercival as tp


@pytest.mark.parametrize(
    ("name", "dataset", "attributes"),
    [
        ("H1.hdf5", "strain/Strain", {"Xstart": 10**9, "Xspacing": 2.0**-10}),
        ("s.h5", "H1:STRAIN", {"x0": 1e9, "dx": 2.0**-10}),
        ("H1.hdf", "data", {"start_time": 1e9, "delta_t": 2.0**-10}),
    ],
)
def test_hdf5_layouts(tmp_path, samples, assert_is_the_time_series, name, dataset, attributes):
    with h5py.File(tmp_path / name, "w") as file:
        file.create_dataset(dataset, data=samples).attrs.update(attributes)
    assert_is_the_time_series(tp.read(tmp_path / name))


def test_only_the_stretch_needed_is_read(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("s", (2**34,), float, chunks=(2**16,)).attrs.update(
            {"x0": 0, "dx": 2.0**-10}
        )
    assert len(tp.read(tmp_path / "huge.h5", time=1e6).strain) == 658 * 1024
    with pytest.raises(tp.InputError, match="limit"):
        tp.read(tmp_path / "huge.h5")


def write_gwosc_file(path, seconds=1000, detector="H1"):
    """Strain at 128 Hz from GPS 1e9, in which every second passes every test."""
    file = h5py.File(path, "w")
    strain = file.create_dataset("strain/Strain", data=np.ones(128 * seconds))
    strain.attrs.update(Xstart=10**9, Xspacing=1 / 128)
    file["meta/Detector"] = detector
    file["quality/simple/DQmask"] = np.full(seconds, 127, "u4")
    file["quality/injections/Injmask"] = np.full(seconds, 31, "u4")
    return file


def spans(series):
    return [(f.description, f.start - 1e9, f.end - 1e9) for f in series.annotations.flags]


def test_masks_become_flags(tmp_path):
    with write_gwosc_file(tmp_path / "s.h5") as file:
        quality = file["quality/simple/DQmask"]
        injections = file["quality/injections/Injmask"]
        injections[:] = 0b10111  # Continuous waves
        quality[10] = 0b0111111  # BURST_CAT3
        quality[20:22] = injections[20:22] = 0
        quality[600:603] = 0b1111011
        injections[700] = 0b10110
    near = [("fails CBC_CAT2", 600, 603), ("holds a CBC hardware injection", 700, 701)]
    assert spans(tp.read(tmp_path / "s.h5")) == [
        ("is marked as having no valid data", 20, 22),
        *near,
    ]
    assert spans(tp.read(tmp_path / "s.h5", time=1e9 + 650.5)) == near


def test_masks_go_by_the_files_own_names(tmp_path):
    with write_gwosc_file(tmp_path / "s.h5", 4) as file:
        file["quality/simple/DQShortnames"] = [b"DATA", b"CW_CAT1", b"CBC_CAT1"]
        file["quality/simple/DQmask"][:] = [7, 5, 3, 7]
    assert spans(tp.read(tmp_path / "s.h5")) == [("fails CBC_CAT1", 2, 3)]


@pytest.mark.parametrize(("stated", "detector"), [("H2", "H2"), ("i1", "I1"), ("LLO", "L1")])
def test_metadata_win_over_the_files_name(tmp_path, stated, detector):
    write_gwosc_file(tmp_path / "strain_V1.h5", 1, stated).close()
    assert tp.read(tmp_path / "strain_V1.h5").detector == detector


def test_real_events_are_flagged_only_at_gw170817s_glitch(real_data):
    flags = {
        path.name: tp.read(path).annotations.flags for path in real_data.glob("events/*/*.hdf5")
    }
    glitch = ("quality", "fails BURST_CAT2", 1187008880, 1187008884)
    flagged = {name[:20]: found for name, found in flags.items() if found}
    assert flagged == {"L-L1_GWOSC_4KHZ_R1-1": (glitch,)}


def test_real_layouts_of_one_event(real_data, tmp_path):
    pytest.importorskip("gwpy")
    folder = real_data / "other-layouts"
    original = tp.read(real_data / "events/GW150914/H-H1_LOSC_4_V2-1126259446-32.hdf5")
    np.testing.assert_array_equal(
        tp.read(folder / "H-H1_LOSC_4_V2-1126259446-32.gwf").strain, original.strain
    )
    text = tp.read(
        shutil.copy(folder / "H-H1_GWOSC_4KHZ_R1-1126259447-32.txt", tmp_path / "renamed")
    )
    assert (text.detector, text.start, text.dt) == ("H1", original.start + 1, original.dt)
    assert tp.read(folder / "HLV-HW100916-968654552-1.hdf", detector="V1").dt == 2.0**-14
    for name, cause in (
        ("HLV-HW100916-968654552-1.hdf", "--channel"),
        ("GW150914_4_template.hdf5", "no strain series"),
    ):
        with pytest.raises(tp.InputError, match=cause):
            tp.read(folder / name)
