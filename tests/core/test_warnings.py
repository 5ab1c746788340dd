import copy
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import tfpercival as tp
from tfpercival.core.warnings import Code, Message, announce, flagged


def test_a_message_is_text_that_keeps_its_code():
    message = Message(Code.NO_SIGNAL, "Nothing.")
    assert json.dumps([message]) == '["Nothing."]'
    for twin in (copy.deepcopy(message), pickle.loads(pickle.dumps(message))):
        assert (twin, twin.code) == ("Nothing.", "no-signal")


def test_the_python_warning_has_the_code():
    with pytest.warns(tp.PosteriorWarning, match="^2 of 3 signals, first at index 1: Loud") as seen:
        announce(flagged(np.array([False, True, True]), Code.TOO_LOUD, "Loud."))
    assert seen[0].message.code == "too-loud"


def test_the_manual_lists_every_code():
    page = (Path(__file__).parents[2] / "docs/warnings.md").read_text()
    listed, _ = page.split("## How often they are raised")
    assert set(re.findall(r"^\| `([a-z-]+)` \|", listed, re.MULTILINE)) == set(Code)
