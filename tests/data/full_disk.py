"""Two stand-ins for a full disk."""

import contextlib
import errno
import os
import resource

from tfpercival.data import files


@contextlib.contextmanager
def files_limited_to(size):
    """The system itself refuses to let any file of this process grow past this many bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def fill_disk_of(folder, monkeypatch):
    """Files in this folder alone fail at their last step, as they do under a quota."""

    def flush(path):
        if path.is_relative_to(folder):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    folder.mkdir(exist_ok=True)
    monkeypatch.setattr(files, "flush_to_disk", flush)
