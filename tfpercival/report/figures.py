"""What every figure shares."""

from typing import Any

from tfpercival.core.extras import require
from tfpercival.io.files import PathLike
from tfpercival.io.writing import atomic_file


def pyplot() -> Any:
    """Matplotlib's `pyplot`, imported late."""
    return require("matplotlib.pyplot", "plot")


def finish(figure: Any, path: PathLike | None) -> Any:
    """Write a figure to `path`, if there is one, and return it."""
    if path is not None:
        with atomic_file(path) as partial:
            kind = partial.suffix[1:] or "png"
            figure.savefig(partial, dpi=110, bbox_inches="tight", format=kind)
        pyplot().close(figure)
    return figure
