import gzip

import pytest


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "neither text"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "cut off or damaged"),
        (b"\x93NUMPY\x01\x00\x04\x00{(((", "cut off or damaged"),
    ],
)
def test_bad_files_are_named_with_their_cause(assert_refused, content, cause):
    assert_refused(content, cause)


def test_gzip_that_is_cut_off(assert_refused, rows):
    assert_refused(gzip.compress(rows)[:-40], "cut off or damaged")
