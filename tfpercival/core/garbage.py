"""Keeping Python's garbage collector from slowing the start of a run."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# New objects between two collections. Python's own number is 700 or 2000.
_THRESHOLD = 500_000


@contextmanager
def rare_collections() -> Iterator[None]:
    """A context for work that makes many lasting objects, as starting TensorFlow does.

    The collector would walk through them again and again, and find little to free.
    """
    before = gc.get_threshold()
    if before[0] == _THRESHOLD:
        # Another thread is inside this context, and will restore the user's setting.
        yield
        return
    gc.set_threshold(_THRESHOLD, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
