"""Every file that is read here is part of the format: later releases must read it alike."""

import codecs
import contextlib
import os
import random

import numpy as np
import pytest

from relkernels.runs._file import RunsFile
from relkernels.runs._storage import MAX_BYTES

CLEAN = "width,depth,stress,note\n1.5,-2,1500,é\n0.25,3,failed,\n4,5.5,,\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
HEADER = "width,depth,stress\n"

SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": SEMICOLONS.replace("1500", "1\xa0500").encode("cp1252"),
    "semicolons": SEMICOLONS,
    "semicolons and points": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "sep line": "sep=;\r\n" + SEMICOLONS,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "title": 'Beam, 5" wide; width\n"Final\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n ,,,\n"),
    "spaces": CLEAN.replace(",", "\xa0, "),
    "units": CLEAN.replace("note\n", "note\nmm,[1/s],N/mm^2,\n"),
    "remark": CLEAN + ",,,to do: finer mesh\n",
    "quoted": CLEAN.replace("1.5,-2", '"1.5", "-2" ').replace("é", '"a, ""b""\r\n1,2"'),
    "short row": CLEAN.replace("5.5,,", "5.5"),
    "spare delimiter": CLEAN.replace("1500,é", "1500.0,é,"),
    "order and case": "STRESS,id,Depth ,width\n1.5D+03,a,\u22122,1.5\nNaN,b,3,.25\n,c,5.5,+4\n",
    "fingerprint": CLEAN.replace("note", "relkernels_problem").replace("é", "rk-1f"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one_and_takes_more_runs(table, content):
    file = table(content)
    runs = file.read()
    assert runs.points.tolist() == [[1.5, -2], [0.25, 3], [4, 5.5]]
    np.testing.assert_array_equal(runs.values, [[1500], [np.nan], [np.nan]])
    assert runs.pending.tolist() == [False, False, True]
    assert runs.crashed.tolist() == [False, True, False]

    before = file.path.read_bytes()
    file.add([1.234, 7])
    assert file.read().points.tolist()[3:] == [[1.234, 7]]
    assert file.path.read_bytes().startswith(before.rstrip(b"\0\r\n ,"))
    file.record([4, 5.5], [9.875])
    np.testing.assert_array_equal(file.read().values, [[1500], [np.nan], [9.875], [np.nan]])


@pytest.mark.parametrize("content", [None, b"", b" \r\n", codecs.BOM_UTF8, HEADER])
def test_a_missing_or_empty_file_has_no_runs(table, content):
    runs = table(content).read()
    assert (runs.points.shape, runs.values.shape, runs.pending.shape) == ((0, 2), (0, 1), (0,))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5d-3", 0.0015),
        ("1,5E+3", 1500),
        ("5.", 5),
        ("0,234", 0.234),
        ("1234,567", 1234.567),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1,234,567", 1234567),
        ("1.234.567", 1234567),
        ("1\u202f234,567", 1234.567),
        ("1'234.5", 1234.5),
        ("\u20132e\u22121", -0.2),
        ("\uff11\uff12\uff0e\uff15", 12.5),
    ],
)
def test_a_number_that_reads_one_way_is_read(table, text, value):
    assert table(f'{HEADER}1,2,"{text}"').read().values[0, 0] == value


@pytest.mark.parametrize("text", ["nan", "-nan(ind)", "FAILED", "inf", "-Infinity", "1e999"])
def test_an_output_that_is_not_finite_is_a_crash(table, text):
    runs = table(f"{HEADER}1,2,{text}").read()
    assert runs.crashed.all() and np.isnan(runs.values).all()


@pytest.mark.parametrize(
    "text",
    ["#DIV/0!", "n/a", "5%", "10²", "1_000", "0x10", "(5)", "5-", "1 2", "1.2.3", "12,34,567", "-"],
)
def test_a_wrong_value_is_named_with_its_file_row_and_column(table, text):
    with pytest.raises(ValueError, match=r"runs\.csv, row 4, column 'stress': .*Write a") as error:
        table(f'Title\n{HEADER}\n1,2,"{text}"').read()
    assert text in str(error.value)


@pytest.mark.parametrize(
    ("delimiter", "other", "text", "value"),
    [
        (";", "2,5", "1,234", 1.234),
        (";", "2.5", "1.234", 1.234),
        (",", "2", "1.234", 1.234),
        ("\t", "2", "1.234", 1.234),
        (",", "2", "1,234", None),
        (",", "2.5", "1,234", None),
        ("\t", "2", "1,234", None),
        (";", "2", "1,234", None),
        (";", "2", "1.234", None),
        (";", "2,5", "1.234", None),
    ],
)
def test_three_digits_after_a_mark_need_the_files_support(table, delimiter, other, text, value):
    file = table(HEADER.replace(",", delimiter) + delimiter.join(["1", other, f'"{text}"']))
    if value is None:
        with pytest.raises(ValueError, match=rf"row 2, column 'stress'.*ambiguous.*1234.*{text}0"):
            file.read()
    else:
        assert file.read().values[0, 0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + ",2,3", "row 2, column 'width': the cell is empty"),
        (HEADER + "1,inf,3", "row 2, column 'depth': 'inf'.*finite"),
        (HEADER + "1,5,2,5,3", "row 2, column 4: the row has 5 cells"),
        (HEADER + "1,234,2,", "row 2, column 4: the row has 4 cells"),
        (HEADER + "1.5mm,2mm,3MPa", "row 2, column 'width'"),
        (HEADER + "#REF!,#REF!,", "row 2, column 'width'.*spreadsheet's error"),
        (HEADER + "1,2,3\nmm,mm,MPa", "row 3, column 'width'"),
        (HEADER + "1,01.05.2024,3", "column 'depth'.*date"),
        (HEADER + "1,2,=A2*B2", "column 'stress'.*formula"),
        ("1,2,3\n" + HEADER, "row 1.*the header is below it"),
        ('width,depth,stress,note\n1,2,3,"a\n4,5,6,b\n', "row 2, column 'note'.*not closed"),
        ('width,depth,stress,note\n1,2,3,"a\n4,5,6,7"\n', "row 2, column 'note'.*not closed"),
        ("width,depth,stress,Width\n", "columns 1 and 4 are both named 'width'"),
        ("Title\nwidth;dept;stress;x\n", "row 2.*'depth' .the nearest is 'dept'.*another problem"),
        ("depth,stress,wide,width (mm)\n", r"the nearest is 'width \(mm\)'"),
        ("1,2,3\n", "no column 'width'.*nor 'depth', 'stress'.*Put a row"),
        ("width,depth,stress\n1,2,3".encode("utf-16")[:-1], "not valid UTF-16"),
        (b"\xd0\xcf\x11\xe0" + bytes(20), r"old \.xls"),
    ],
)
def test_a_doubtful_file_is_refused_and_left_alone(table, content, message):
    file = table(content)
    before = file.path.read_bytes()
    with pytest.raises(ValueError, match=r"runs\.csv.*" + message):
        file.read()
    with pytest.raises(ValueError, match=r"runs\.csv"):
        file.record([1, 2], [3])
    assert file.path.read_bytes() == before


def test_a_run_with_some_outputs_is_pending_with_a_warning_unless_one_failed(table):
    file = table("x,a,b\n1,5,\n2,failed,\n3,5,nan\n", ["x"], ["a", "b"])
    with pytest.warns(UserWarning, match="row 2, column 'b'.*pending"):
        runs = file.read()
    assert runs.pending.tolist() == [True, False, False]
    assert np.isnan(runs.values).all()


@pytest.mark.parametrize(
    ("name", "codec"),
    [("Höhe", "cp1252"), ("długość", "cp1250"), ("ширина", "cp1251"), ("表面", "cp932")],
)
def test_the_names_decide_the_code_page(table, name, codec):
    file = table(f"{name.upper()},y\n1,2\n".encode(codec), [name], ["y"])
    file.record([3], [4])
    assert file.path.read_bytes() == f"{name.upper()},y\n1,2\n3.0,4.0\n".encode(codec)


@pytest.mark.parametrize(
    "inputs", [["y"], ["d", "D"], ["x2", "x²"], ["\u200b"], ["relkernels_problem"]]
)
def test_names_that_cannot_be_columns_are_refused(table, inputs):
    with pytest.raises(ValueError, match="another name"):
        table(None, inputs, ["y"])


def test_a_file_past_the_limit_is_refused_unread(table, monkeypatch):
    file = table(HEADER)
    os.truncate(file.path, MAX_BYTES + 1)
    monkeypatch.setattr("pathlib.Path.open", None)
    with pytest.raises(ValueError, match="past the limit of 16 MiB"):
        file.read()


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(ValueError, match="Give the path of a file"):
        RunsFile(tmp_path, ["x"], ["y"]).read()


def test_a_damaged_file_is_refused_by_name_or_keeps_its_runs_through_a_write(table):
    rng = random.Random(0)
    pieces = [b'"', b",", b";", b"\n", b"\r", b".", b" ", b"\0", b"\xff", b"123", b"e", b""]
    accepted = 0
    for _ in range(300):
        data = bytearray(rng.choice([CLEAN, SEMICOLONS]).encode())
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(18, len(data))
            data[at : at + rng.randint(0, 1)] = rng.choice(pieces)
        file, before = table(bytes(data)), None
        with contextlib.suppress(ValueError):
            before = file.read()
        if before is None:
            with pytest.raises(ValueError, match=r"runs\.csv, row \d"):
                file.read()
            continue
        accepted += 1
        file.record([7.125, 8], [9.5])
        after = file.read()
        assert after.points.tolist() == [*before.points.tolist(), [7.125, 8]]
        np.testing.assert_array_equal(after.values, [*before.values, [9.5]])
    assert 30 < accepted < 270
