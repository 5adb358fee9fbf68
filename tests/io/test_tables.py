import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fwi
from fwi.io.tables import parse_table, read_positions

WANTED = np.array([[1.5, -2.25], [30.0, 4.125], [-0.5, 6.0]])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        "x (mm),y (mm)\n1.5,-2.25\n30,4.125\n-0.5,6\n",
        "Ring 2, new\r\n\r\nID;Y [mm];X [mm]\r\n1;-2,25;1,5\r\n2;4,125;30\r\n;;\r\n3;6;-0,5\r\n",
        '# name\tx_mm\ty_mm\na\t1.5\t-2.25\nb\t"30"\t4.125\nc\t-.5\t6e0',
        "x/mm y/mm\n 1,5  -2,25\n30 4,125\n-0,5 6\n",
    ],
)
def test_positions_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    positions, unit = read_positions(tmp_path / "p.csv")
    assert np.array_equal(positions, WANTED) and unit == 1e-3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n1,2\n3,oops\n", "line 3, column 2"),
        ("1,0.1,0.2\n2,0.3,0.4\n3,0.5,0.6\n", "which columns"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "more cells"),
        ("x (inch),y (inch)\n1,2\n", "one unit"),
        ("id,x,y\n1,2,3\n2,4,5\nTotal,6,8\n", "line 4 sums up"),
        ("", "no rows"),
    ],
)
def test_an_unclear_table_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(fwi.InputError, match=cause):
        read_positions(tmp_path / "p.csv")


@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 2), min_size=1),
    st.sampled_from([",", ";", "\t", " ", ", "]),
)
def test_numbers_survive_any_delimiter(rows, delimiter):
    text = "\n".join(delimiter.join(map(repr, row)) for row in rows)
    assert np.array_equal(parse_table(text).all_numbers(), rows)


@given(st.text(st.sampled_from('01.,;e-x" \t\n#\0')))
def test_no_text_crashes_the_parser(text):
    with contextlib.suppress(fwi.InputError):
        assert parse_table(text).all_numbers().ndim == 2
