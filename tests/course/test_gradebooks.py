"""The platforms' exports as rosters, and back with one column filled in. The layouts follow docs/teaching.md."""

import csv
import io
import re
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import loopbook as lb
from classroom import hand_in, records
from loopbook.cli import main
from loopbook.files.gradebook import open_gradebook
from loopbook.files.roster import read_roster

# Each is a text with a place for Ada's and for Ben's mark, the content of a cell without a mark, and an encoding.
EXPORTS = {
    "canvas.csv": (
        "\ufeffStudent,ID,SIS User ID,SIS Login ID,Section,Week 2 (40),Week 3 (41),Current Score\r\n"
        ",,,,,,Manual Posting,\r\n"
        "    Points Possible,,,,,10.00,15.00,(read only)\r\n"
        '"Lovelace, Ada",7001,007,ada,"A and\nB",9.50,{},95.00\r\n'
        '"Öst, Ben",7002,008,bost,A,EX,{},\r\n'
        '"Student, Test",7999,,0a1b2c,A,,,\r\n',
        "",
        "utf-8",
    ),
    "moodle.csv": (
        '"First name",Surname,"ID number",Institution,Department,"Email address","Assignment: Week 3 (Real)",'
        '"Assignment: Week 3 (Percentage)","Last downloaded from this course"\n'
        'Ada,Lovelace,007,,"=R&D ""north""",ada@example.edu,{},-,1772446272\n'
        "Ben,Öst,008,,,bost@example.edu,{},-,1772446272\n",
        "-",
        "utf-8",
    ),
    "blackboard.xls": (
        '\ufeff"Last Name"\t"First Name"\t"Username"\t"Student ID"\t"Week 3 [Total Pts: 15 Score] |1234"\n'
        '"Lovelace"\t"Ada"\t"ada"\t"007"\t"{}"\n'
        '"Doe_PreviewUser"\t"Jo"\t"jdoe_previewuser"\t""\t""\n'
        '"Öst"\t"Ben"\t"bost"\t"008"\t"{}"',
        "",
        "utf-16-le",
    ),
    "brightspace.csv": (
        "OrgDefinedId,Username,Last Name,First Name,Week 3 Points Grade <Numeric MaxPoints:15>,"
        "End-of-Line Indicator\r\n"
        "#007,#ada,Lovelace,Ada,{},#\r\n\r\n#008,#bost,Öst,Ben,{},#\r\n",
        "",
        "cp1252",
    ),
}


def export(name, *marks):
    text, blank, encoding = EXPORTS[name]
    return text.format(*(marks or (blank, blank))).encode(encoding)


def roster_of(tmp_path, data, *options):
    (tmp_path / "class").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_roster(tmp_path / "class", *options)


@pytest.mark.parametrize(
    ("name", "ids"), list(zip(EXPORTS, [["7001", "7002"], ["007", "008"], ["ada", "bost"], ["007", "008"]]))
)
def test_an_export_is_a_roster(tmp_path, name, ids):
    members = roster_of(tmp_path, export(name)).members
    assert [member.id for member in members] == ids and "Öst" in members[1].name and "Ben" in members[1].name


@pytest.mark.parametrize(
    ("text", "column", "ids"),
    [
        ("Student ID\tName\n1001\tOne Example\n1002\tTwo Example\n", None, ["1001", "1002"]),
        ("Name,Student ID\nOne Example,1001\n", None, ["1001"]),
        ("id name\n1 Ada\n", None, ["1"]),
        ("Email,prof@example.edu\nid\n1\n", None, ["1"]),
        ("Student ID,State\n1,WA\n2,ID\n3,OR\n", None, ["1", "2", "3"]),
        ("First name,ID number,Email address\nA,1,a@x\nB,,b@x\n", None, ["a@x", "b@x"]),
        ("Vorname;Matrikelnummer\nAda;0815\n", "matrikelnummer", ["0815"]),
        (export("canvas.csv"), "SIS Login ID", ["ada", "bost"]),
        (
            "LastName,FirstName,ID,SIS Login ID,Section\n  Points Possible,,,,\nL,A,1,a,S\nStudent,Test,2,f,S\n",
            None,
            ["1"],
        ),
        ("id,name\n#1,Test Student\n", None, ["#1"]),
        ("id,name\npage,Jim Page\nAB 12,Jo Ng\n3,\n4,Cy\n", None, ["page", "AB 12", "3", "4"]),
        ("id\nAda Lovelace\nBen Öst\n", None, ["Ada Lovelace", "Ben Öst"]),
        ("name,id,email\nAda Lovelace,ada,\nBen Öst,BOST,b@x\n", None, ["ada", "BOST"]),
        ("First name,Email address,ID (Real)\nAda,a@x,3\n", None, ["a@x"]),
    ],
)
def test_the_column_of_ids(tmp_path, text, column, ids):
    assert [member.id for member in roster_of(tmp_path, text, column).members] == ids


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Vorname;Matrikelnummer\nAda;0815\n",
            "It has Vorname, Matrikelnummer. Name the column of ids with --id-column",
        ),
        ('id,name\n1,"One\n2,Two\n3,Three\n', "row 2"),
        ("id\n1.23457E+11\n", "rounded"),
        ("name,id,email\nLovelace, Ada,007\n", "row 2, column id: Ada seems to be part of a name"),
        ("name,id,email\nBen,008,b@x\nLOVELACE, ADA,007\n", "row 3"),
        ("name,id,section\nvan Dyke, Ada Mary,007\n", "row 2"),
        ('"First name":Surname:"ID number":"Quiz: A (Real)"\nAda:Lovelace:007:-\n', "colons between its columns"),
        ("Student,ID,SIS Login ID,Section\nAda,,a,S\n", "row 2, column ID"),
    ],
)
def test_a_doubtful_roster_is_refused(tmp_path, text, message):
    with pytest.raises(lb.LoopbookError, match=message):
        roster_of(tmp_path, text)


@pytest.mark.parametrize("header", ["id", "id,name", "id,name,email"])
@pytest.mark.parametrize(
    "line", ["Total: 2 students", "Printed on 3 March 2026", "Gedruckt am 3.3.2026", "-----", "Total", "{header}"]
)
def test_a_reports_own_line_is_left_out_with_a_note(tmp_path, header, line):
    roster = roster_of(tmp_path, f"{header}\n007\n008\n{line.format(header=header)}\n")
    assert [member.id for member in roster.members] == ["007", "008"] and "Left out row 4" in roster.notes[0]


@pytest.mark.parametrize(
    "students",
    ["id,name\n1001,Ada\n1002,Ben", "id,name\nada,Ada\nben,Ben", "id,name\nS1,Ada\nS2,Ben", "id\n1001\n1002"],
)
def test_last_rows_of_another_form_are_left_out_with_a_note(tmp_path, students):
    footer = "Average,\nCount,2\nMittelwert,\nTotal,2\nEND,\n"
    roster = roster_of(tmp_path, f"{students}\n{footer if ',' in students else re.sub(',.*', '', footer)}")
    assert len(roster.members) == 2 and sum("Left out row" in note for note in roster.notes) == 5


@pytest.mark.parametrize(
    "text", ["id,name\n1,Ada\nGuest,Jo", "id,name\n1,Ada\n2,", "id\n1\nliu", "id,name,email\n1,Ada,\nGuest,,g@x"]
)
def test_but_a_last_student_who_differs_a_little_stays(tmp_path, text):
    assert len(roster_of(tmp_path, text).members) == 2


@pytest.mark.parametrize("header", ["name,id", "name,id,email", "Student name,Username"])
@pytest.mark.parametrize("line", ["Count,2", "Total:,2", "AVERAGE,7.5", "Number of students,2", "Median,"])
def test_a_label_among_the_names_is_no_student(tmp_path, header, line):
    roster = roster_of(tmp_path, f"{header}\nCount Basie,1\nSum Page,2\n{line}\n")
    assert [member.name for member in roster.members] == ["Count Basie", "Sum Page"]
    assert "Left out row 4" in roster.notes[0]


@pytest.mark.parametrize("text", ["name,id\nAda,007\nTotal: 1 student\n", "id,name\n007,Ada\nStand März 3, 2026\n"])
def test_and_in_whichever_columns_it_falls(tmp_path, text):
    assert [member.id for member in roster_of(tmp_path, text).members] == ["007"]


@pytest.mark.parametrize(
    ("wanted", "heading"),
    [("Lab 2: Liu", "Lab 2: Liu (Real)"), ("Lab 3: Tsay", "Quiz: Lab 3: Tsay (Real)"), ("Name", "Name (4411)")],
)
def test_an_item_may_have_any_name(tmp_path, wanted, heading):
    roster = roster_of(tmp_path, "Student,ID,Lab 2: Liu (Real),Quiz: Lab 3: Tsay (Real),Name (4411)\nAda,1,2,3,4\n")
    assert roster.members[0].name == "Ada" and open_gradebook(tmp_path / "class", roster, wanted).heading == heading


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for row in sheet:
            row[-1].font = openpyxl.styles.Font(bold=True)
    book.save(path)


def test_sections_on_two_sheets(books, tmp_path, capsys):
    workbook(tmp_path / "class.xlsx", A=[["id"], ["007"]], B=[["id"], ["b1"]])
    words = ["assign", "liu", "--roster", str(tmp_path / "class.xlsx"), "-o", str(tmp_path / "out")]
    assert main(words) == 2 and "--sheet" in capsys.readouterr().err
    assert main([*words, "--sheet", "b"]) == 0 and (tmp_path / "out/students/b1/liu.ipynb").exists()


def upload(folder, name, *options, column="week 3"):
    words = ["grade", folder / "in", "--key", folder / "out/key.toml", "--gradebook", folder / name, "--column", column]
    return main([*map(str, words), "-o", str(folder / f"up-{name}"), *options])


@pytest.fixture
def handed(books, tmp_path):
    """Ada has 15 points and Ben 14.5."""
    records(books[1])["gains"]["answer"][0] *= 2
    return hand_in(tmp_path, {"a.ipynb": books[0], "b.ipynb": books[1]})


@pytest.mark.parametrize("name", EXPORTS)
def test_the_export_comes_back_with_nothing_else_changed(handed, tmp_path, capsys, name):
    (tmp_path / name).write_bytes(export(name))
    assert upload(tmp_path, name) == 0
    assert (tmp_path / f"up-{name}").read_bytes() == export(name, "15", "14.5")
    printed = capsys.readouterr().out
    assert "Not in the gradebook: liu." in printed and "Warning" not in printed
    assert (tmp_path / f"up-{name.partition('.')[0]}-sheet.csv").exists()


def test_an_xlsx_gradebook_keeps_its_other_parts(handed, tmp_path):
    rows = [["ID number", "Quiz: Week 3 (Real)", "Sum"], ["007", "-", "=B2+1"], ["008", None, "=B3+1"], ["x", 3, 4]]
    workbook(tmp_path / "g.xlsx", Grades=rows)
    assert upload(tmp_path, "g.xlsx") == 0
    sheet = openpyxl.load_workbook(tmp_path / "up-g.xlsx")["Grades"]
    assert list(sheet.values)[1:] == [("007", 15, "=B2+1"), ("008", 14.5, "=B3+1"), ("x", 3, 4)] and sheet["C3"].font.b
    with zipfile.ZipFile(tmp_path / "g.xlsx") as before, zipfile.ZipFile(tmp_path / "up-g.xlsx") as after:
        assert [n for n in before.namelist() if before.read(n) != after.read(n)] == ["xl/worksheets/sheet2.xml"]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("id;Old;Week 3\n007;1,5;\n008;2;\n", "id;Old;Week 3\n007;1,5;15\n008;2;14,5\n"),
        ('id,Old,Week 3\n007,"1,5",\n008,2,\n', 'id,Old,Week 3\n007,"1,5",15\n008,2,"14,5"\n'),
        ("id;Week 3\n007;\n008;\n", "id;Week 3\n007;15\n008;14.5\n"),
        ("id;Old;Week 3 (Real)\n008;1,5;-\n", "id;Old;Week 3 (Real)\n008;1,5;14.5\n"),
        ("id;Old;Week 3 (41)\n008;1,5;\n", "id;Old;Week 3 (41)\n008;1,5;14.5\n"),
        ("id,Old,Week 3\r007\r008,2", "id,Old,Week 3\r007,,15\r008,2,14.5"),
        ("\ufeffWeek 3,id\n,007\n3,008\n,liu\n7,x\n", "\ufeffWeek 3,id\n15,007\n14.5,008\n0,liu\n7,x\n"),
        ("id,Week 3\n007,EX\n008,Needs Grading\nliu,12\n", "id,Week 3\n007,EX\n008,14.5\nliu,12\n"),
    ],
)
def test_decimal_commas_short_rows_and_entries_that_stay(handed, tmp_path, before, after):
    (tmp_path / "g.csv").write_bytes(before.encode())
    assert upload(tmp_path, "g.csv") == 0 and (tmp_path / "up-g.csv").read_bytes() == after.encode()


def test_what_only_the_teacher_can_mark_gets_no_zero(handed, tmp_path, capsys):
    hand_in(tmp_path, {"Cy Liu.pdf": "%PDF"})
    (tmp_path / "g.csv").write_text("id,Week 3 [Total Pts: 100] |7\n007,9\nliu,\n")
    assert upload(tmp_path, "g.csv") == 0 and (tmp_path / "up-g.csv").read_text().endswith("007,15\nliu,\n")
    printed = capsys.readouterr().out
    for words in ("for you to decide: liu.", "Replaced another mark: 007 (was 9).", "column is out of 100"):
        assert words in printed


def test_answers_from_a_classmates_file_wait_for_the_teacher(books, tmp_path, capsys):
    hand_in(tmp_path, {"007/work.pdf": "%PDF", "008/work.ipynb": books[0]})
    (tmp_path / "g.csv").write_text("id,Week 3\n007,\n")
    assert upload(tmp_path, "g.csv") == 0 and (tmp_path / "up-g.csv").read_text().endswith("007,\n")
    assert "work.pdf" in (tmp_path / "up-g-sheet.csv").read_text(encoding="utf-8").splitlines()[1]


def test_written_marks_reach_the_gradebook(handed, tmp_path):
    (tmp_path / "canvas.csv").write_bytes(export("canvas.csv"))
    (tmp_path / "marks.csv").write_text("id,why\n007,2\n008,\n")
    assert upload(tmp_path, "canvas.csv", "--marks", str(tmp_path / "marks.csv")) == 0
    assert (tmp_path / "up-canvas.csv").read_bytes() == export("canvas.csv", "17", "")


@pytest.mark.parametrize(
    ("data", "column", "message"),
    [
        (export("canvas.csv"), "Week 4", "It has 'Section', 'Week 2', 'Week 3'"),
        (export("canvas.csv"), "SIS Login ID", "takes no points"),
        (export("canvas.csv"), "Current Score", "takes no points"),
        (export("canvas.csv").replace(b"read only", b"solo lectura"), "Current Score", "takes no points"),
        (export("moodle.csv"), "Assignment: Week 3 (Percentage)", "takes no points"),
        (b"id,Week 3 (1),Week 3 (2)\n007,,\n", "Week 3", "several columns"),
        (b"id,Week 3\n1,\n", "Week 3", "none of the key's students"),
    ],
)
def test_a_doubtful_gradebook_is_refused_and_nothing_written(books, tmp_path, capsys, data, column, message):
    hand_in(tmp_path, {})
    (tmp_path / "g.csv").write_bytes(data)
    assert upload(tmp_path, "g.csv", column=column) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.glob("up-*"))


CELL = st.text(' ,;\t"\n\r=é#a', max_size=4)


@given(st.lists(st.tuples(CELL, CELL), min_size=1, max_size=3), st.sampled_from(",;\t"), st.booleans())
def test_any_neighbours_stay_as_they_were(tmp_path_factory, neighbours, separator, quote_all):
    def written(cell):
        rows = [["id", "left", "mark", "right"], *([f"s{n}", a, cell, b] for n, (a, b) in enumerate(neighbours))]
        text = io.StringIO()
        csv.writer(text, delimiter=separator, quoting=csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL).writerows(rows)
        return ("\ufeff" + text.getvalue()).encode("utf-16-be")

    roster = roster_of(folder := tmp_path_factory.mktemp("any"), written(""))
    assert open_gradebook(folder / "class", roster, "mark").filled(dict.fromkeys(roster.members, 10)) == written("10")
