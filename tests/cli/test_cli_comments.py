"""Labels that look like comments, comments that look like rows, and bad cells in labelled rows."""

from pathlib import Path

import numpy as np
import pytest
from command_line import M, V, answer, files, loaded, refusal, refused_file, write  # noqa: F401

from etrs._cli.problem_files import load_problem

# Each layout has a header's corner, a separator, a decimal mark and the quote around a label.
LAYOUTS = {
    "pandas": ("", ",", ".", ""),
    "named index": ("name", ",", ".", ""),
    "index called #": ("#", ",", ".", ""),
    "tabs": ("", "\t", ".", ""),
    "semicolons": ("", ";", ",", ""),
    "R": ('""', ",", ".", '"'),
    "R's write.table": (None, " ", ".", '"'),
}
LABELS = [
    ["cost", "# of trucks", "sugar", "salt"],
    ["% fat", "cost", "sugar", "salt"],
    ["cost", "sugar", "salt", "% fat"],
    ["cost", "truck #2", "C#", "fat %"],
    ["#1", "#2", "#3", "#4"],
]


def labelled(rows, labels, layout="pandas", header=True):
    corner, separator, decimal, quote = LAYOUTS[layout]
    names = [
        f"v{j}" if header == "words" or corner is None else str(j) for j in range(len(rows[0]))
    ]
    lines = [names if corner is None else [corner, *names]] if header else []
    for label, row in zip(labels, rows, strict=True):
        lines.append([quote + label + quote, *(str(value).replace(".", decimal) for value in row)])
    return "".join(separator.join(line) + "\n" for line in lines)


def constrained(B, ub):
    """The arguments for minimising ‖x‖² - 2V'x subject to Bx ≤ ub."""
    np.save("I.npy", np.eye(4))
    return f"I.npy --a V.npy --B {write('B.csv', B)} --ub {write('ub.csv', ub)} --radius 100"


def minimum(capped):
    """With those entries of x at most -1."""
    return sum(1 + 2 * v if i in capped else -v * v for i, v in enumerate(V))


@pytest.mark.parametrize("header", ["numbers", "words", None])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_label_may_hold_a_comments_mark(layout, header):
    for labels in LABELS:
        write("M.csv", labelled(M, labels, layout, header))
        write("V.csv", labelled(V[:, None], labels, layout, header))
        assert loaded("M.csv", "V.csv") == (M.tolist(), V.tolist()), labels
        # Below `name,0,1,2,3`, any B is refused unless its bound tells how many rows it has.
        ub = labelled(-np.ones((4, 1)), labels, layout, header and "words")
        B = labelled(np.eye(4), labels, layout, header)
        result = answer(constrained(B, ub))
        assert result["fun"] == pytest.approx(minimum(range(4))), labels
        assert any("was read as a row" in note for note in result["notes"])


@pytest.mark.parametrize("line", [0, 1, 5])
@pytest.mark.parametrize(
    "comment",
    [
        *("# a remark", "% see page 3", "# 2024", "# checked, twice", "#", "# padded,,,,", "# so,"),
        *("# on March 3, 2024", "#1.5,2,3,4", "#old,1.5,2,3,4", "% size,4,,,", "# a,b,c,d,e"),
    ],
)
def test_a_comment_inside_a_table_stays_one(comment, line):
    def commented(text):
        lines = text.splitlines()
        return "\n".join([*lines[:line], comment, *lines[line:]])

    labels = list("wxyz")
    for as_text in (
        lambda rows: labelled(rows, labels),
        lambda rows: labelled(rows, labels, "tabs"),
        lambda rows: labelled(rows, labels, header=None),
        lambda rows: "\n".join(",".join(map(str, row)) for row in rows),
    ):
        write("M.csv", commented(as_text(M)))
        write("V.csv", commented(as_text(V[:, None])))
        assert loaded("M.csv", "V.csv") == (M.tolist(), V.tolist())
        B, ub = (commented(as_text(rows)) for rows in (np.eye(4), -np.ones((4, 1))))
        flags = {"a": "V.npy", "B": write("B.csv", B), "ub": write("ub.csv", ub)}
        paths = {name: Path(file) for name, file in flags.items()}
        rows = load_problem(Path("M.npy"), paths | {"radius": 1.0}).data["constraints"]
        assert (rows.A.tolist(), rows.ub.tolist()) == (np.eye(4).tolist(), [-1] * 4)


@pytest.mark.parametrize("ub", ["-1\n-1\n-1\n", "name,0\nw,-1.0\ny,-1.0\nz,-1.0\n"])
def test_a_row_is_commented_out_if_its_bound_is_gone(ub):
    B = labelled(np.eye(4), ["w", "#x", "y", "z"])
    result = answer(constrained(B, ub))
    assert result["fun"] == pytest.approx(minimum([0, 2, 3]))
    assert any("Line 3 ('#x,0.0" in note and "skipped" in note for note in result["notes"])


@pytest.mark.parametrize("missing", ["B", "ub"])
def test_a_marked_row_with_a_missing_value_is_not_dropped(missing):
    B, ub = (labelled(rows, LABELS[2]) for rows in (np.eye(4), -np.ones((4, 1))))
    B, ub = (B[:-4], ub) if missing == "B" else (B, ub[:-5])
    assert f"{missing}.csv: line 5: an empty cell" in refusal(constrained(B, ub))


@pytest.mark.parametrize("cell", ["n/a", "(3)", "#DIV/0!"])
def test_a_marked_row_with_a_bad_cell_is_not_dropped(cell):
    np.save("ub.npy", -1.0)
    write("B.csv", labelled([[1, 0, 0, 0], [0, cell, 1, 0]], ["cost", "% fat"]))
    message = refusal("M.npy --a V.npy --B B.csv --ub ub.npy --radius 9")
    assert f"line 3: {cell.lstrip('#')!r} is not a number" in message


def test_a_bad_first_row_with_decimal_commas_is_not_dropped():
    np.save("ub.npy", -1.0)
    write("B.csv", ";a;b;c;d\nx;1.200,5;0,5;0,5;0,5\ny;1,5;0,5;0,5;0,5\n")
    message = refusal("M.npy --a V.npy --B B.csv --ub ub.npy --radius 9")
    assert "line 2: '1.200,5' is not a number" in message


@pytest.mark.parametrize(("plain", "changed"), [("\n", ",\n"), (",", ", "), ("\n", " # kg\r\n")])
def test_marked_rows_may_be_spaced_like_the_others(plain, changed):
    text = labelled(M, LABELS[0], header="words").replace(plain, changed)
    assert loaded(write("M.csv", text))[0] == M.tolist()


def test_prose_is_no_row_though_a_header_would_make_room_for_it():
    text = "w,0\nx,1.5\n# March 3, 2024\ny,2\nz,3\n"
    assert loaded(vector=write("V.csv", text))[1] == [0, 1.5, 2, 3]


@pytest.mark.parametrize(
    ("skipped", "note"),
    [
        ("# 9.5", "Line 1 ('# 9.5') was skipped as a comment, though it holds numbers."),
        ("%1\n% 2", "The same goes for 1 more."),
        ("size 4", "Line 1 ('size 4') was skipped as a header."),
        ("# load in kN\nx1", None),
    ],
)
def test_skipped_numbers_are_noted(skipped, note):
    write("V.txt", f"{skipped}\n2.5\n1\n7\n3 # was 4\n")
    notes = answer("M.npy --a V.txt --radius 1").get("notes", [])
    assert [note in found for found in notes] == ([True] if note else [])


@pytest.mark.parametrize("row", range(4))
@pytest.mark.parametrize("layout", ["pandas", "semicolons", "R"])
@pytest.mark.parametrize("cell", ["abc", "NA", "12kg", ""])
def test_a_bad_cell_in_a_labelled_vector_is_named(cell, layout, row):
    column = [[cell if i == row else value] for i, value in enumerate(V)]
    message = refused_file("V.csv", labelled(column, ["w", "x", "% y", "z"], layout), "vector")
    assert f"line {row + 2}: {repr(cell) if cell else 'an empty cell'} is not a number" in message


@pytest.mark.parametrize("detail", ["", "Unable to allocate 8 GiB"])
def test_running_out_of_memory_names_a_cure(detail, monkeypatch):
    def exhausted(*args, **options):
        raise MemoryError(detail)

    monkeypatch.setattr("etrs._pipeline.Pipeline.solve", exhausted)
    message = refusal("problem.npz")
    assert all(part in message for part in ("out of memory", detail, "--max-memory"))
