import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tfpercival as tp


@given(
    style=st.sampled_from(
        [
            (",", "."),
            (";", ","),
            (";", "."),
            ("\t", "."),
            ("\t", ","),
            (" ", "."),
            ("  ", ","),
            (", ", "."),
        ]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    order=st.permutations([0, 1, 2]),
    header=st.sampled_from(
        [
            None,
            ("Frequency (mHz)", "Real", "Imag"),
            ("f_mHz", "RE", "IM"),
            ("freq [µHz]", "Re(h)", "Im(h)"),
        ]
    ),
    commented=st.booleans(),
    exponent=st.sampled_from("eED"),
    descending=st.booleans(),
    clutter=st.booleans(),
)
def test_text_as_it_is_really_saved(
    tmp_path,
    spectrum,
    assert_is_the_spectrum,
    style,
    encoding,
    newline,
    order,
    header,
    commented,
    exponent,
    descending,
    clutter,
):
    delimiter, decimal = style
    if header is None:
        scale = 1
        order = [0, 1, 2]
    else:
        scale = 1e6 if "µ" in header[0] else 1e3
    table = np.c_[spectrum.frequencies * scale, spectrum.strain.real, spectrum.strain.imag]
    table = table[:: -1 if descending else 1, order]
    lines = [
        delimiter.join(f"{v:.12e}".replace("e", exponent).replace(".", decimal) for v in row)
        for row in table
    ]
    if clutter:
        lines[5:5] = ["", delimiter * 2, "# a comment"]
        lines += ["", "End of data"]
    if header:
        lines.insert(0, "# " * commented + delimiter.join(header[i] for i in order))
    (tmp_path / "s.txt").write_bytes(
        newline.join(["Données simulées, run 7"] * clutter + lines).encode(encoding)
    )
    assert_is_the_spectrum(tp.read(tmp_path / "s.txt"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"Just some words.\nAnd more.\n", "no table"),
        (b"time,strain\nn/a,1.5e-21\n1,1e-21\n2,-1e-21\n", "Line 2 .*n/a"),
        (b"t,h\n1,1e-21\n2,-1e-21\n#N/A,1.5e-21\n", "Line 4 .*#N/A"),
    ],
)
def test_bad_files_are_named_with_their_cause(assert_refused, content, cause):
    assert_refused(content, cause)


@pytest.mark.parametrize(
    ("lost", "cause"), [(30, "Line 12 .* cut off"), (2, "cut off in the middle")]
)
def test_table_that_is_cut_off(assert_refused, rows, lost, cause):
    assert_refused(rows[:-lost], cause)


def test_word_among_the_numbers(assert_refused, rows):
    assert_refused(rows + b"0.003 1e-18 oops\n0.004 1e-18 1e-18\n", "Line 13 .*'oops'")


@given(data=st.data())
def test_mangled_text_gives_numbers_or_an_input_error(tmp_path, rows, data):
    places = st.integers(0, len(rows))
    lengths = st.integers(0, 30)
    inserts = st.text('\n,;\t "#ej(-.0fx\0', max_size=4)
    edits = data.draw(st.lists(st.tuples(places, lengths, inserts), max_size=4))
    content = b"f re im\n" + rows
    for place, length, insert in edits:
        content = content[:place] + insert.encode() + content[place + length :]
    (tmp_path / "s").write_bytes(content)
    with contextlib.suppress(tp.InputError):
        assert tp.read(tmp_path / "s").strain.dtype.kind in "fc"


@pytest.mark.parametrize("ending", ["", "End of data\n"])
def test_long_tables_are_read_like_short_ones(tmp_path, assert_refused, ending):
    strain = np.random.default_rng(2).normal(size=12_000) * 1e-21
    rows = "".join(f"{h!r},{t}\n" for t, h in enumerate(strain.tolist()))
    (tmp_path / "s").write_text(f"Run 7\n# strain, time (min)\n{rows}{ending}")
    series = tp.read(tmp_path / "s")
    np.testing.assert_array_equal(series.strain, strain)
    assert series.dt == pytest.approx(60)
    assert_refused(f"strain,time\n{rows}#N/A,12000\n{ending}".encode(), "Line 12002 .*#N/A")


@pytest.mark.parametrize("count", [3, 40, 60_001, 60_002, 60_003])
def test_typeset_minus_signs_in_utf_8(tmp_path, count):
    rows = "".join(f"{t} \u22121.0e\u221223\n" for t in range(count))
    (tmp_path / "s").write_text(" " * (count % 3) + rows, "utf-8")
    assert tp.read(tmp_path / "s").strain.tolist() == [-1e-23] * count


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'f,re,im\n10,1,1\n500,1,1\n"1,000",1,1\n"2,000",1,1\n', "a thousand as 1,000"),
        (b"f;re;im\n2.000;1,5;1\n1.000;1,5;1\n500;1,5;1\n10;1,5;1\n", "a thousand as 1,000"),
        (b"Zeit (ms);Strain\n0;1e-21\n1;-1e-21\n", "has a unit"),
        (b"t h\n0 1\n1 -1\n\n2 1 5 5\n3 1\n4 1\n5 1\n", "Expected 2 fields in line 5"),
    ],
)
def test_what_would_be_misread_is_refused(assert_refused, content, cause):
    assert_refused(content, cause)
