"""A cache of downloaded strain files, into which a broken download never gets."""

import hashlib
import io
import logging
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import h5py
import requests
import tenacity
import urllib3
from tqdm.auto import tqdm

from tfpercival.data.files import atomic_file, make_folder

_LOG = logging.getLogger(__name__)
_ATTEMPTS = 3
_PAUSE = 1.0  # Seconds between attempts, unless the server names others.
_TIMEOUT = 60.0
_CHUNK = 2**20


def default_cache() -> Path:
    if chosen := os.environ.get("TFPERCIVAL_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tfpercival"


def cache_key(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def cached_file(url: str, cache: Path) -> Path:
    """The HDF5 file at this address. Data releases reuse names, so each address has a folder."""
    name = re.sub(r"[^\w.-]", "_", urlsplit(url).path.rpartition("/")[2]).lstrip(".")
    path = cache / cache_key(url) / name
    if _is_whole(path):
        return path
    make_folder(path.parent)
    _LOG.info("Downloading %s", url)
    try:
        content = _download(url)
    except OSError as error:
        raise OSError(f"{url} could not be downloaded in {_ATTEMPTS} attempts: {error}") from error
    with atomic_file(path) as partial:
        partial.write_bytes(content.getbuffer())
    return path


def _pause(attempt: Any) -> float:
    """The seconds that the server's Retry-After asks for, as a number or as a date."""
    with suppress(AttributeError, KeyError, urllib3.exceptions.InvalidHeader):
        asked = attempt.outcome.exception().response.headers["Retry-After"]
        return urllib3.Retry().parse_retry_after(asked)
    return _PAUSE


# gwpy's and Pooch's downloads ignore Retry-After, and would keep an error page as the file.
@tenacity.retry(
    retry=tenacity.retry_if_exception_type(OSError),
    stop=tenacity.stop_after_attempt(_ATTEMPTS),
    wait=_pause,
    before_sleep=lambda state: _LOG.info("Trying again in %.0f s.", state.upcoming_sleep),
    reraise=True,
)
def _download(url: str) -> io.BytesIO:
    content = io.BytesIO()
    with requests.get(url, stream=True, timeout=_TIMEOUT) as response:
        response.raise_for_status()
        size = int(response.headers.get("Content-Length", 0)) or None
        with tqdm.wrapattr(content, "write", size, leave=False, disable=None) as shown:
            for chunk in response.iter_content(_CHUNK):
                shown.write(chunk)
    if not _is_whole(content):
        raise OSError("what came is cut off, or is no HDF5 file.")
    return content


def _is_whole(file: Path | io.BytesIO) -> bool:
    """An HDF5 file records its own length, and does not open if it is shorter."""
    try:
        with h5py.File(file, "r"):
            return True
    except OSError:
        return False
