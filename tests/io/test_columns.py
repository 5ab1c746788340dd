def test_unknown_unit_is_named(assert_refused, rows):
    assert_refused(b"f(furlongs) re im\n" + rows, "furlongs")
