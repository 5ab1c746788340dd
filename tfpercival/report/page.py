"""A result as one HTML page, which holds its own pictures and runs no script."""

import base64
import io
from collections.abc import Iterator, Mapping
from importlib import resources
from typing import Any, NamedTuple, Protocol

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.reconstruction import Reconstruction
from tfpercival.core.tables import Table, formatted, nearest_turn, rounded
from tfpercival.core.warnings import Message, code_of
from tfpercival.data.files import PathLike, atomic_file
from tfpercival.priors.names import PERIODS, unit
from tfpercival.report.figures import corner_plot, pyplot
from tfpercival.report.source_plots import sky_plot, spin_plot
from tfpercival.report.strain_plots import band_plot, residual_plot

# The corner plot of a source with a distance shows those of these that vary.
_IN_CORNER = (
    "chirp_mass", "mass_ratio", "chi_eff", "chi_p", "lambda_tilde", "luminosity_distance",
    "theta_jn",
)  # fmt: skip
# Pictures are this many pixels wide, which is twice their width on the page.
_PIXELS = 1500


class Reported(Protocol):
    """What the page reads of a `Result`."""

    @property
    def samples(self) -> dict[str, FloatArray]: ...

    @property
    def warnings(self) -> list[Message]: ...

    @property
    def provenance(self) -> dict[str, Any]: ...

    @property
    def reconstruction(self) -> Reconstruction | None: ...

    def summary(self) -> Table: ...


class _Row(NamedTuple):
    """A parameter's line of the table, as text."""

    name: str
    unit: str
    median: str
    lower: str
    upper: str
    truth: str


class _Picture(NamedTuple):
    """A section of the page. The template has the words for each `name`."""

    name: str
    png: str


def check_report_destination(path: PathLike) -> None:
    """Refuse a name that a browser would not take for a page's, and that may be another file's."""
    if not str(path).lower().endswith((".html", ".htm")):
        raise InputError(f"{path} must end in .html.")


def write_page(
    path: PathLike, result: Reported, truths: Mapping[str, float], sky_areas: Mapping[str, float]
) -> None:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    table = result.summary()
    page = environment.from_string(template).render(
        result=result,
        made=result.provenance,
        warnings=[(code_of(text), text) for text in result.warnings],
        rows=[_row(name, figures, truths.get(name)) for name, figures in table.items()],
        has_truth=bool(truths),
        sky_areas={level: rounded(area) for level, area in sky_areas.items()},
        pictures=list(_pictures(result, table, truths)),
    )
    with atomic_file(path) as partial:
        # A file's name may hold bytes that are no text.
        partial.write_text(page, "utf-8", "backslashreplace")


def _row(name: str, figures: Mapping[str, float], truth: float | None) -> _Row:
    """A time is given from a whole second, because all its digits would not fit on a phone."""
    if truth is not None and name in PERIODS and not figures["lower"] <= truth <= figures["upper"]:
        truth = nearest_turn(truth, figures["median"], PERIODS[name]).item()
    origin = round(figures["median"]) if unit(name) == "s" else 0
    values = {key: figures[key] - origin for key in ("median", "lower", "upper")}
    text = formatted(values | {"truth": (truth or 0.0) - origin, "std": figures["std"]})
    units = f"s from {origin}" if origin else unit(name)
    shown = "" if truth is None else text["truth"]
    return _Row(name, units, text["median"], text["lower"], text["upper"], shown)


def _pictures(result: Reported, table: Table, truths: Mapping[str, float]) -> Iterator[_Picture]:
    samples = result.samples
    wanted = _IN_CORNER if "luminosity_distance" in samples else result.provenance["parameters"]
    columns = {name: samples[name] for name in wanted if name in table}
    marked = {name: truths[name] for name in columns if name in truths}
    # The page shrinks a plot of many parameters, so its letters must grow.
    with pyplot().rc_context({"font.size": 8 + 1.3 * len(columns)}):
        corner = _picture("corner", corner_plot(columns, marked, None))
    yield corner
    if "ra" in table or "ecliptic_longitude" in table:
        yield _picture("sky", sky_plot(samples, truths, None))
    if "chi_eff" in table:
        yield _picture("discs" if "tilt_1" in table else "spins", spin_plot(samples, truths))
    if result.reconstruction is not None:
        yield _picture("band", band_plot(result.reconstruction))
        yield _picture("residual", residual_plot(result.reconstruction))


def _picture(name: str, figure: Any) -> _Picture:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_PIXELS / figure.get_figwidth(), bbox_inches="tight")
    pyplot().close(figure)
    return _Picture(name, base64.b64encode(png.getvalue()).decode())
