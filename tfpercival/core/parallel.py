"""Work that is shared among processes, because LALSimulation holds Python's global lock."""

import itertools
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

import joblib
import threadpoolctl

_Outcome = TypeVar("_Outcome")


def on_all_cores(
    function: Callable[..., _Outcome],
    jobs: Iterable[tuple[Any, ...]],
    is_worth_sharing: bool = True,
) -> Iterator[_Outcome]:
    """function(*job) for each job, in order, with one process for each core that may be used.

    The processes last from one call to the next. They import the modules of the function and of
    its arguments, so none of those may import TensorFlow.
    """
    parallel = joblib.Parallel(
        n_jobs=-1 if is_worth_sharing else 1, backend="loky", return_as="generator", batch_size=1
    )
    yield from parallel(joblib.delayed(function)(*job) for job in jobs)


def one_blas_thread() -> AbstractContextManager[object]:
    """A context in which NumPy's matrix products stay on the thread that asks for them.

    After each small product, BLAS's other threads spin for a tenth of a second in wait for the
    next. They take the cores from TensorFlow, from worker processes and from other jobs.
    """
    return cast(AbstractContextManager[object], threadpoolctl.threadpool_limits(1, "blas"))


def can_be_shared(thing: object) -> bool:
    """Whether other processes can be sent this. A user's function may hold an open file."""
    try:
        pickle.dumps(joblib.wrap_non_picklable_objects(thing))
    except Exception:  # An object's own methods may raise anything.
        return False
    return True


def pieces_for_cores(count: int, longest: int) -> list[slice]:
    """Equal pieces of `count` rows: the fewest of at most `longest`, in an even number.

    They do not depend on the number of cores, so neither do the random numbers that each one gets.
    """
    pieces = min(2 * -(-count // (2 * longest)), count)
    edges = [count * piece // max(pieces, 1) for piece in range(pieces + 1)]
    return [slice(*pair) for pair in itertools.pairwise(edges)]
