"""The manual's measured tables are the benchmarks', and a benchmark writes only its own row."""

import pytest

from benchmarks import paper
from benchmarks.__main__ import TABLES
from benchmarks.tables import ROOT, Table, line_of

SHOWN = {name: table for name, table in TABLES.items() if table.page}


@pytest.mark.parametrize("name", SHOWN)
def test_the_page_has_the_command_and_its_rows(name):
    table = SHOWN[name]
    text = (ROOT / table.page).read_text()
    rows = table.written(text)
    assert f"`python -m benchmarks {name}`" in text
    assert rows and list(rows) == [label for label in table.rows if label in rows]
    assert {line.count("|") for line in rows.values()} == {len(table.columns) + 1}


def test_validation_has_no_other_table():
    own = [table for table in SHOWN.values() if table.page == "docs/validation.md"]
    assert (ROOT / "docs/validation.md").read_text().count("\n|---") == len(own)


@pytest.mark.parametrize("name", paper.MODELS)
def test_a_models_record_of_its_accuracy_is_the_manuals(name):
    rows = TABLES["paper"].written((ROOT / "docs/validation.md").read_text())
    assert rows[f"`{name}`"] == line_of([f"`{name}`", *paper.recorded(name)])


@pytest.mark.parametrize("after", ["", "\nWords.\n"])
def test_rows_are_replaced_or_put_in_order(after):
    table = Table(["case", "value"], {"a": 1, "b": 2}, lambda setup, case: [case])
    text = f"Before.\n\n| case | value |\n|---|---|\n{after}"
    for label, value in [("b", 1), ("a", 2), ("b", 3)]:
        text = table.with_row(text, label, [value])
    assert text == f"Before.\n\n| case | value |\n|---|---|\n| a | 2 |\n| b | 3 |\n{after}"
