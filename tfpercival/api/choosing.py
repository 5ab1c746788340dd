"""Which ground-based model serves the signal in some strain, and when that signal merges."""

import functools
import logging
from collections.abc import Callable, Sequence
from typing import Any, cast

from tfpercival.api.loading import load
from tfpercival.api.signal_models import GroundModel
from tfpercival.core.errors import InputError
from tfpercival.core.parallel import one_blas_thread
from tfpercival.data.catalogue import RoughTime
from tfpercival.ground.locating import Found, best_of, locate

_LOG = logging.getLogger(__name__)

# A process that analyses many events loads each model once.
load_once = cast(Callable[[str], GroundModel], functools.cache(load))


def choose(models: Sequence[str], data: Any, psd: Any, time: RoughTime) -> Found:
    """Search with each model, since one may take a part of another's signal for its own.

    Data that one model refuses, such as too few seconds for its signals, may suit the others.

    Args:
        models: From the heaviest binaries to the lightest, which is also the order of preference.
    """
    found = []
    refusals = []
    for name in models:
        problem = load_once(name).problem
        try:
            with one_blas_thread():
                found.append(locate(problem, data, psd, time))
        except InputError as error:
            refusals.append((name, error))
        if found and found[0].is_plainly_heavy:
            break
    # What the first model takes for a glitch must not come back as another's poor fit.
    if refusals and refusals[0][0] == models[0] and not any(each.is_sound for each in found):
        raise refusals[0][1]
    for name, refusal in refusals:
        _LOG.warning("%s could not search these data: %s", name, refusal)
    return best_of(found)
