"""Every example, and every Python or `tfpercival` code block of the README and the docs.

The blocks of one page run in order, in a folder that holds the files which the docs name.
Training is cut short, so this shows that the code runs and not that it is accurate. A block
marked `output` must agree with what the block before it printed.
"""

import dataclasses
import http.server
import json
import re
import runpy
import shlex
import shutil
import sys
import threading
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import tfpercival as tp
from benchmarks.support.lisabeta_signals import tdi_series, write_sangria
from tests.lisa.mergers import MERGER
from tfpercival.cli.main import main
from tfpercival.training.design import Design

pytestmark = pytest.mark.manual
ROOT = Path(__file__).parents[1]
# Each example's short setting, and a file that it must write or words that it must print.
EXAMPLES = {
    "quickstart": ([], "posterior.png"),
    "precessing_merger": (["50"], "report.html"),
    "paper_figure_1": ([], "figure-1.png"),
    "paper_figure_2": (["20"], "figure-2.png"),
    "paper_figure_3": (["20"], "figure-3.png"),
    "paper_figure_4": ([], "figure-4.png"),
    "refine": ([], "refined.png"),
    "unusual_data": ([], "wrong units"),
    "mcmc": (["12"], "random-walk"),
    "calibration": (["40"], "pp.png"),
    "forecast": (["2000"], "forecast.png"),
    "export_results": ([], "bilby_result.json"),
    "simulator": (["50"], "decay_time"),
    "own_waveform": (["50"], "log Bayes factor"),
    "time_series": (["20"], "time-series.png"),
}
# A page that has this part of an event's file names gets that event's files.
STRAIN_FILES = {"GW150914": "LOSC", "GW170817": "1187008867"}


PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
NUMBER = r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?"


def run_example(name, arguments, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


def test_every_example_is_run():
    on_files = {"gw150914", "gw170817", "lisa_merger"}
    assert {path.stem for path in (ROOT / "examples").glob("*.py")} == {*EXAMPLES, *on_files}


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments, outcome = EXAMPLES[name]
    run_example(name, arguments, monkeypatch)
    assert Path(outcome).exists() or outcome in capsys.readouterr().out


def test_gw150914_fetches_from_a_stand_in_for_gwosc(real_data, tmp_path, monkeypatch):
    files = {path.name: path for path in (real_data / "events/GW150914").iterdir()}

    class Archive(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path.startswith("/api/v2/event-versions/GW150914/strain-files"):
                name = next(name for name in files if f"detector={name[2:4]}" in self.path)
                body = json.dumps(
                    {"num_pages": 1, "next": None, "results": [{"download_url": f"{host}/{name}"}]}
                ).encode()
            else:
                body = files[self.path[1:]].read_bytes()
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(body)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Archive) as server:
        host = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            run_example("gw150914", ["--host", host], monkeypatch)
        finally:
            server.shutdown()
    assert len(list(tmp_path.glob("*.png"))) == 3
    assert 33 < np.median(tp.load_result("gw150914.h5").samples["mass_1_source"]) < 39


def test_gw170817(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_example("gw170817", map(str, (real_data / "events/GW170817").iterdir()), monkeypatch)
    assert len(list(tmp_path.glob("*.png"))) == 3
    assert 1.184 < np.median(tp.load_result("gw170817.h5").samples["chirp_mass_source"]) < 1.19


def test_lisa_merger(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_sangria("tdi.h5", tdi_series(MERGER, "IMRPhenomD", days=4, dt=10.0))
    run_example("lisa_merger", ["tdi.h5", "1.5e7", "IMRPhenomD"], monkeypatch)
    assert len(list(tmp_path.glob("*.png"))) == 2
    found = np.median(tp.load_result("lisa-merger.h5").samples["chirp_mass"])
    assert found == pytest.approx(MERGER["chirp_mass"], rel=1e-3)


def lines_not_printed(shown, printed):
    """Those of a page's lines whose words and numbers the real output lacks."""
    printed = " ".join(printed.split())

    def is_printed(line):
        numbers = re.findall(NUMBER, line)
        words = [re.escape(" ".join(part.split())) for part in re.split(NUMBER, line)]
        return any(
            all(map(lambda a, b: abs(float(a) - float(b)) <= slack(a, numbers), numbers, found))
            for found in map(re.Match.groups, re.finditer(f" ?({NUMBER}) ?".join(words), printed))
        )

    return [line for line in shown.splitlines() if line != "..." and not is_printed(line)]


def slack(number, line):
    """Rounding differs between processors, and so may send a sampler along another path."""
    if len(line) == 5:  # A parameter's row, whose second number is its standard deviation.
        return 0.2 * abs(float(line[1]))
    digits = Decimal(number).as_tuple()
    share = 0.03 if len(digits.digits) > 3 else 0.15
    return max(share * abs(float(number)), 10.0**digits.exponent * ("." in number))


def test_a_stale_output_is_noticed():
    printed = "name mean\nmass_1  35.2  2.3  34.8  32.0  39.4\nlog Bayes factor 250.91"
    assert lines_not_printed("mass_1 35.1 2.3 34.8 32.0 39.5\n...\n", printed) == []
    stale = ["mass_1 36.0 2.3 34.8 32.0 39.4", "log Bayes factor 230.00", "name median"]
    assert lines_not_printed("\n".join(stale), printed) == stale


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_links(page):
    prose = re.sub(r"(?s)```.*?```", "", page.read_text())
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda path: path.stem
)
def test_page(page, lisa_strain, tmp_path, monkeypatch, request, capsys):
    text = page.read_text()
    monkeypatch.chdir(tmp_path)
    series = lisa_strain()
    np.savetxt("strain.txt", np.c_[series.frequencies, series.strain.real, series.strain.imag])
    for event in (event for event, mark in STRAIN_FILES.items() if mark in text):
        for path in (request.getfixturevalue("real_data") / "events" / event).iterdir():
            shutil.copyfile(path, path.name)
    if "tdi.h5" in text:
        write_sangria("tdi.h5", tdi_series(MERGER, days=4, dt=10.0))
    choose = Design.filled

    def shortened(*arguments):
        design = choose(*arguments)
        return dataclasses.replace(
            design, training=dataclasses.replace(design.training, steps=20, batch_size=64)
        )

    monkeypatch.setattr(Design, "filled", shortened)
    namespace = {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        printed = "".join(capsys.readouterr())
        if language == "output":
            assert not lines_not_printed(block, printed), printed
        elif language == "python":
            exec(block, namespace)
        elif language == "toml":
            Path(re.match(r"# (\S+)", block)[1]).write_text(block)
        elif language == "sh":
            for line in block.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[1:2] == ["event"] and len(words) == 3:  # It would fetch these files.
                    files = request.getfixturevalue("real_data") / "events" / words[2]
                    words += sorted(map(str, files.iterdir()))
                if line.startswith("tfpercival "):
                    assert main(words[1:]) == 0, line


def test_every_public_name_is_documented():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for name in tp.__all__ if f"`{name}" not in text or not getattr(tp, name)] == []
