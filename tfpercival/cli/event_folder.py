"""The folder that `tfpercival event` writes, which is kept for one event and one run at a time."""

import contextlib
import fcntl
import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tfpercival.cli.shared import save_somewhere
from tfpercival.core.errors import InputError
from tfpercival.core.series import Series
from tfpercival.data.catalogue import SAME_EVENT, is_catalogue_name
from tfpercival.data.files import check_file_destination, check_writable, make_folder
from tfpercival.data.stored.result_files import check_result_destination, read_result

if TYPE_CHECKING:
    from tfpercival.api.result import Result


class _Outputs(NamedTuple):
    result: str = "result.h5"
    skymap: str = "skymap.fits"
    report: str = "report.html"


OUTPUTS = _Outputs()


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Check the folder, and hold it against other runs by a lock that ends with the process."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and not a folder. Choose another with --out.")
    is_new = not folder.exists()
    with contextlib.ExitStack() as stack:
        handle = os.open(make_folder(folder), os.O_RDONLY)
        stack.callback(os.close, handle)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another run is using {folder}. Wait for it, or choose another folder with --out."
            ) from None
        except OSError:  # Some clusters' file systems have no locks. `write` checks once more.
            pass
        try:
            _check_outputs(folder)
            yield
        finally:
            if is_new:
                with contextlib.suppress(OSError):  # It stays unless it is empty.
                    folder.rmdir()


def _check_outputs(folder: Path) -> None:
    check_result_destination(folder / OUTPUTS.result)
    for name in OUTPUTS:
        check_writable(check_file_destination(folder / name))
        if (folder / name).exists() and not (folder / OUTPUTS.result).exists():
            raise InputError(f"{folder / name} belongs to no result, so it was not replaced.")


def identity(name: str, time: float, own_strain: Sequence[Any]) -> dict[str, Any]:
    """The entries of a result's provenance that tell its event from others."""
    arrays = [series.strain for series in own_strain if isinstance(series, Series)]
    checksums = [hashlib.sha256(array.tobytes()).hexdigest() for array in arrays]
    return {"event": name, "event_time": time, "strain_sha256": checksums}


def check_same_event(folder: Path, event: Mapping[str, Any]) -> None:
    """Refuse a folder with another event's result. `event` has the entries of `identity`.

    Simulated signals often share one time. So a user's files must also share some strain, unless
    both names are a catalogue's.
    """
    path = folder / OUTPUTS.result
    if not (path.is_file() and path.stat().st_size):
        return
    held = read_result(path)["provenance"]
    time = held.get("event_time", held.get("data", {}).get("time"))
    theirs, ours = (set(each.get("strain_sha256", ())) for each in (held, event))
    names = {held.get("event", ""), event["event"]}
    # Open data have no checksums, and neither have the results of earlier releases.
    is_same_strain = theirs & ours if theirs and ours else len(names) == 1 or theirs == ours
    is_same_time = time is not None and abs(time - event["event_time"]) < SAME_EVENT
    if not (is_same_time and (is_same_strain or all(map(is_catalogue_name, names)))):
        raise InputError(
            f"{folder} holds the result of {held.get('event', 'an analysis')}, for another time or "
            "other strain. Choose another folder, or replace that result with event --force."
        )


def write(result: "Result", folder: Path, has_map: bool, force: bool) -> None:
    """The result comes first, so that a failure in what is made from it loses nothing."""

    def save(path: Path) -> None:
        if not force:  # A lock may not reach a run on another machine.
            check_same_event(path.parent, result.provenance)
        result.save(path)

    save_somewhere(save, folder / OUTPUTS.result)
    (folder / OUTPUTS.skymap).unlink(missing_ok=True)
    (folder / OUTPUTS.report).unlink(missing_ok=True)
    try:
        if has_map:
            result.to_skymap(folder / OUTPUTS.skymap)
        result.to_html(folder / OUTPUTS.report)
    except OSError as error:
        raise OSError(f"{error} The result itself is in {folder / OUTPUTS.result}.") from error
