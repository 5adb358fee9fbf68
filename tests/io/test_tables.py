import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fwi
from fwi.io.lists import read_positions, read_signal
from fwi.io.tables import parse_table

WANTED = np.array([[1.5, -2.25], [30.0, 4.125], [-0.5, 6.0]])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        "x (mm),y (mm)\n1.5,-2.25\n30,4.125\n-0.5,6\n",
        "Ring 2, new\r\n\r\nID;Y [mm];X [mm]\r\n1;-2,25;1,5\r\n2;4,125;30\r\n;;\r\n3;6;-0,5\r\n",
        '# name\tx_mm\ty_mm\na\t1.5\t-2.25\nb\t"30"\t4.125\nc\t-.5\t6e0',
        "x/mm y/mm\n 1,5  -2,25\n30 4,125\n-0,5 6\n",
        "element,x (mm),y (mm)\n,mm,mm\nE1,1.5,-2.25\nE2,30,4.125\nE3,-0.5,6\n",
        "x,y\n[mm],[mm]\n1.5,-2.25\n30,4.125\n-0.5,6\n",
        "1.5 mm,-2.25 mm\n30 mm,4.125mm\n-0.5 mm,6 mm\n",
        "x (mm) y (mm)\n1.5 mm -2.25 mm\n30 4.125\n-0.5 6\n",
        'x_mm,y_mm,notes\n1.5,-2.25,\n30,4.125,"loose, see 3"\n-0.5,6,2\n',
        "x_mm,y_mm\n1.5,-2.25\n30,4.125,replaced in 2024\n-0.5,6\n",
        "element,1,2,3\nx (mm),1.5,30,-0.5\ny (mm),-2.25,4.125,6\n",
        "Elements,3\nPos X in millimetres,Y position [mm]\n1.5,-2.25\n30,4.125\n-0.5,6\n",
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
        ("element,x (mm),y (mm)\nE1,n/a,0\nE2,3,4\n", "line 2, column 2: 'n/a'"),
        ("element,x,y\nE1,oops,oops\nE2,3,4\nE3,5,6\n", "line 2, column 2: 'oops'"),
        ("E1,?,?\nE2,3,4\nE3,5,6\n", "line 1, column 2"),
        ("x,y\n1,2\n#N/A,#N/A\n3,4\n", "line 3, column 1"),
        ("x,y,z\n1,2,3\n4,5\n", "line 3, column 3: '' is empty"),
        ("x,y\n1,2\nnan,4\n", "line 3, column 1"),
        ("x,y\n1,2\nx,y\n3,4\n", "line 3, column 1"),
        ("x (mm),y (mm)\n1,2\n3 cm,4\n", "line 3, column 1: '3 cm' is not in mm"),
        ("x (mm),y (mm)\ncm,cm\n1,2\n", "line 2, column 1"),
        ("radius,angle\n1,2\n1,3\n", "which columns"),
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
    assert np.array_equal(np.transpose([column.read()[0] for column in parse_table(text)]), rows)


@given(st.text(st.sampled_from('01.,;e-x" \t\n#\0')))
def test_no_text_crashes_the_parser(text):
    with contextlib.suppress(fwi.InputError):
        assert len({len(column.read()[0]) for column in parse_table(text)}) == 1


def test_positions_in_rows_and_in_windows_own_encoding(tmp_path):
    ring = fwi.ring(8, 0.035)
    np.savetxt(tmp_path / "p.csv", ring.T, delimiter=",")
    assert np.array_equal(read_positions(tmp_path / "p.csv")[0], ring)
    (tmp_path / "p.csv").write_bytes("x (µm);y (µm)\n1;2\n3000;4\n".encode("cp1252"))
    assert read_positions(tmp_path / "p.csv")[1] == 1e-6


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("pressure\n0\n-0,5\n0,25\n", [0, -0.5, 0.25]),
        ("Our pulse\nvoltage\nmV\n0\n-0.5\n0.25\n\n", [0, -0.5, 0.25]),
        ("sample,value,note\n1,0,start\n2,-0.5\n3,0.25\n", [0, -0.5, 0.25]),
        ("0,-0.5,0.25\n", [0, -0.5, 0.25]),
        ("time (µs),pressure\n0,3\n2,4\n", [[0, 3], [2e-6, 4]]),
        ("gain (dB)\n0\n20\n40\n", [1, 10, 100]),
    ],
)
def test_signals_as_people_save_them(tmp_path, text, wanted):
    (tmp_path / "s.csv").write_text(text, encoding="utf-8")
    np.testing.assert_allclose(read_signal(tmp_path / "s.csv"), wanted)


@pytest.mark.parametrize("header", ["", "pressure\n", "ch1\n"])
@pytest.mark.parametrize("cell", ["n/a", "#N/A", "#VALUE!", "0.0O2", "-", "NaN", "oops", ""])
@pytest.mark.parametrize("row", [0, 2])
def test_no_row_of_a_signal_is_dropped(tmp_path, header, cell, row):
    if not (header or row) and cell in ("oops", ""):
        header = "Title\n"  # a first line of text is the header
    cells = ["0.1", "0.2", "0.3", "0.4"]
    cells[row] = cell
    (tmp_path / "s.csv").write_text(header + "\n".join(cells))
    with pytest.raises(fwi.InputError, match=f"line {row + 1 + bool(header)}, column 1"):
        read_signal(tmp_path / "s.csv")


@pytest.mark.parametrize("heading", ["dB", "gaindB", "Time gain in dB\ngain"])
def test_decibels_are_found_wherever_they_are_named(tmp_path, heading):
    (tmp_path / "g.csv").write_text(f"{heading}\n0\n20\n")
    np.testing.assert_allclose(read_signal(tmp_path / "g.csv", is_gain=True), [1, 10])


def test_pandas_a_text_sort_and_thousands(tmp_path, caplog):
    path = tmp_path / "p.csv"
    path.write_text(",0,1\n0,1.5,-2.25\n1,30,4.125\n2,-0.5,6\n")
    assert np.array_equal(read_positions(path)[0], WANTED)
    path.write_text("element,x,y\nE1,1,2\nE10,3,4\nE2,5,6\n")
    assert len(read_positions(path)[0]) == 3 and "not in rising order" in caplog.text
    path.write_text("x (um)\ty (um)\n35,000\t0\n0\t35,000\n")
    with pytest.raises(fwi.InputError, match="thousands"):
        read_positions(path)
