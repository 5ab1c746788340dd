import json
import os
import subprocess
import sys

import numpy as np
import pytest

import tfpercival as tp
from tests.data.full_disk import files_limited_to, fill_disk_of
from tfpercival.cli.arguments import parser
from tfpercival.cli.main import main


@pytest.fixture
def strain_file(lisa_strain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series = lisa_strain()
    np.savetxt("strain.txt", np.c_[series.frequencies, series.strain.real, series.strain.imag])
    np.savetxt("short.txt", np.loadtxt("strain.txt")[2516:])
    return "strain.txt"


def test_help_and_import_leave_tensorflow_alone():
    code = (
        "import sys, contextlib\nfrom tfpercival.cli.main import main\nwith "
        "contextlib.suppress(SystemExit): main(['infer', '--help'])\nmain(['info'])\nassert "
        "'tensorflow' not in sys.modules"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "--refine" in output and "lisa-wide" in output


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--waveform IMRPhenomXO4a", "need --refine"),
        ("--refine --waveform nowhere:function", "cannot be found"),
        ("--refine --calibration strain.txt", "needs its detector"),
        ("--refine --calibration H1=strain.txt", "not a calibration envelope"),
        ("--refine --minimum-frequency H1=low", "a number of Hz"),
        ("--refine --minimum-frequency 30", "need a ground-based model"),
    ],
)
def test_bad_options_of_refine_are_refused(strain_file, capsys, options, message):
    assert main(["infer", "lisa-nonspinning", strain_file, *options.split()]) == 2
    assert message in capsys.readouterr().err


def test_infer_prints_one_json_object_and_no_chatter(strain_file):
    command = [
        sys.executable,
        "-m",
        "tfpercival",
        "infer",
        "lisa-nonspinning",
        strain_file,
        "--json",
        "--refine",
        "--out",
        "r.h5",
    ]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    answer = json.loads(process.stdout)
    assert process.stderr == ""
    assert set(answer["parameters"]["snr"]) == {"mean", "std", "median", "lower", "upper"}
    assert answer["warnings"] == [] and answer["effective_sample_size"] >= 5000
    assert answer["log_bayes_factor"] == tp.load_result("r.h5").log_bayes_factor


def test_warnings_reach_the_json_and_the_screen(strain_file, capsys):
    np.savetxt("loud.txt", np.loadtxt(strain_file) * [1, 1e21, 1e21])
    assert main(["infer", "lisa-nonspinning", "loud.txt", "--json"]) == 0
    assert "wrong units" in json.loads(capsys.readouterr().out)["warnings"][0]
    assert main(["infer", "lisa-nonspinning", "loud.txt"]) == 0
    assert "Warning: The strain is about" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (
            "infer lisa-nonspinning short.txt",
            "short.txt covers 5.8 to 9.998 mHz, but lisa-nonspinning needs 1 to 10 mHz.",
        ),
        ("infer lisa-nonspinning missing.txt", "missing.txt does not exist"),
        ("infer nothing strain.txt", "nothing is neither"),
        ("infer lisa-nonspinning strain.txt --refine --out strain.txt", "input files"),
        ("infer lisa-nonspinning strain.txt --plot nowhere/p.png", "nowhere/p.png"),
        ("fit strain.txt --out m", "strain.txt"),
        ("fit lisa-weak --out .", "not replaced"),
        ("fit lisa-weak --out m --checkpoint m/progress", "must hold only the model"),
        ("fit lisa-weak --out m --tensorboard strain.txt/log", "strain.txt/log cannot be written"),
        ("fit lisa-weak --out strain.txt/m", "strain.txt/m cannot be written"),
        ("inject ligo-bbh snr=1 --out strain.txt/a", "cannot be written: Not a directory"),
        (f"check lisa-weak --plot {'p' * 250}.png", "cannot be written"),
        ("info .", "not a tfpercival model"),
    ],
)
def test_bad_input_is_one_message_and_status_2(strain_file, capsys, arguments, cause):
    assert main(arguments.split()) == 2
    output = capsys.readouterr()
    assert output.out == "" and cause in output.err and output.err.count("\n") == 1


def test_infer_prints_the_answer_and_saves_it_elsewhere_if_its_disk_is_full(
    strain_file, tmp_path, capsys, monkeypatch
):
    monkeypatch.setenv("TFPERCIVAL_CACHE", str(tmp_path / "cache"))
    fill_disk_of(tmp_path / "full", monkeypatch)
    options = ["--refine", "--samples", "100", "--json", "--out", "full/r.h5"]
    assert main(["infer", "lisa-nonspinning", strain_file, *options]) == 1
    output = capsys.readouterr()
    (rescued,) = tmp_path.glob("cache/*/r.h5")
    assert tp.load_result(rescued).log_bayes_factor == json.loads(output.out)["log_bayes_factor"]
    assert output.err == (
        "tfpercival: full/r.h5 could not be written: No space left on device. "
        f"It was saved as {rescued} instead.\n"
    )


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no device that is full")
def test_the_result_is_saved_even_if_it_cannot_be_printed(strain_file):
    options = ["lisa-nonspinning", strain_file, "--refine", "--samples", "100", "--out", "r.h5"]
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "tfpercival", "infer", *options]
        process = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert process.returncode == 1 and process.stderr.count("\n") == 1
    assert "The standard output could not be written" in process.stderr
    assert tp.load_result("r.h5").effective_sample_size >= 100


def test_a_full_disk_leaves_an_earlier_injection_whole(tmp_path, capsys):
    command = [
        "inject",
        "ligo-bbh",
        "chirp_mass=30",
        "mass_ratio=1",
        "snr=9",
        "--sample-rate",
        "2048",
        "--out",
    ]
    assert main([*command, str(tmp_path), "--detectors", "H1", "L1"]) == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with files_limited_to(20_000):
        assert main([*command, str(tmp_path), "--detectors", "H1", "L1", "--seed", "1"]) == 1
    assert "H1.hdf5 could not be written" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_fit_info_check_and_forecast(strain_file, tmp_path, capsys):
    (tmp_path / "prior.toml").write_text(
        "chirp_mass = [3e5, 3.3e5]\nsymmetric_mass_ratio = 0.225\nsnr = [8, 16]\n"
    )
    assert (
        main(["fit", "prior.toml", "--out", "mine", "--steps", "100", "--batch-size", "400"]) == 0
    )
    assert tp.load("mine").metadata["training"]["simulations"] == 100 * 400
    assert main(["info", "mine"]) == 0
    assert "chirp_mass = (300000, 330000)" in capsys.readouterr().out
    assert main(["check", "mine", "--signals", "100", "--json", "--plot", "pp.png"]) == 0
    assert json.loads(capsys.readouterr().out)["efficiency"] > 0.9
    assert main(["forecast", "mine", "--signals", "1e3", "--json", "--plot", "maps.png"]) == 0
    row = json.loads(capsys.readouterr().out)["parameters"]["chirp_mass"]
    assert row["error_50"] == pytest.approx(row["fisher_50"], rel=0.15)


def test_times_may_be_dates():
    arguments = ["infer", "m", "f", "--time", "2015-09-14 09:50:45.5", "--start", "1126259446"]
    options = parser().parse_args(arguments)
    assert (options.time, options.start) == (1126259462.5, 1126259446)
