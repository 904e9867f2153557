"""Labels that hold a separator, and skipped lines that may be rows."""

import csv
import io
import re

import numpy as np
import pytest
from command_line import M, V, answer, files, loaded, refusal, write  # noqa: F401

LABELS = ["cost; net", "cost\tnet", "cost, net", " a;1 ", "x; 1,5", "% fat; net", "truck 5 #2"]
# Each layout has a separator, a decimal mark and a header for this many columns.
LAYOUTS = {
    "commas": (",", ".", lambda k: ["name", *"stuv"[:k]]),
    "no header": (",", ".", lambda k: []),
    "pandas": (",", ".", lambda k: ["", *range(k)]),
    "pandas, tabs": ("\t", ".", lambda k: ["", *range(k)]),
    "semicolons": (";", ",", lambda k: ["name, unit", *"stuv"[:k]]),
}


def labelled(rows, labels, layout):
    """As Python's own writer saves it, which quotes a label only for its own separator."""
    (separator, decimal, header), text = LAYOUTS[layout], io.StringIO()
    cells = [[str(value).replace(".", decimal) for value in row] for row in rows]
    lines = [
        header(len(rows[0])),
        *([label, *row] for label, row in zip(labels, cells, strict=True)),
    ]
    csv.writer(text, delimiter=separator).writerows(filter(None, lines))
    return text.getvalue()


def constrained(B, ub="1"):
    """The arguments for minimising ‖x - (3, 3)‖² - 18 subject to Bx ≤ ub."""
    np.savez("p.npz", A=np.eye(2), a=[3, 3], radius=10)
    return f"p.npz --B {write('B.csv', B)} --ub {ub}"


# With x ≤ 1 in both entries, and in one.
BOTH, ONE = pytest.approx(-10), pytest.approx(-14)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("label", LABELS)
def test_a_label_may_hold_any_separator(label, layout):
    for row in (0, 1, 3):
        labels = [label if i == row else f"r{i}" for i in range(4)]
        write("M.csv", labelled(M, labels, layout))
        write("V.csv", labelled(V[:, None], labels, layout))
        assert loaded("M.csv", "V.csv") == (M.tolist(), V.tolist()), row
    B = labelled(np.eye(2), [label, "fat"], layout)
    write("ub.csv", labelled(np.full((2, 1), 1.0), [label, "fat"], layout))
    assert answer(constrained(B))["fun"] == answer(constrained(B, "ub.csv"))["fun"] == BOTH


def test_a_number_in_a_label_is_not_taken_for_its_value():
    write("V.csv", "name,v\ntruck 1 #2,2.5\ntruck 2 #2,-0.125\ntruck 3 #2,7\nvan,1.75\n")
    assert loaded(vector="V.csv")[1] == V.tolist()


def test_the_header_shows_the_separator_if_every_label_holds_another():
    assert answer(constrained("name,u,v\ncost; net,1,0\nfat; net,0,1\n"))["fun"] == BOTH


@pytest.mark.parametrize(
    ("B", "line"),
    [
        ("name,u,v\n(a); b,1,0\nfat,0,1\n", 2),
        ('"(a); b",1,0\nfat,0,1\n', 1),
        ("name,u,v\ncost; net, 1, 0\nfat,0,1\n", 2),
        ("name,u,v\ncost,1kg,0kg\nfat,0,1\n", 2),
        ("name,u,v\ncost,$1,$0\nfat,0,1\n", 2),
        ("name,u,v\nfat,0,1\nSecond part\ncost,1,0\n", 2),
        ("cost,1,0\nfat,0,1\nSecond part\nsalt,-1,0\n", 1),
    ],
)
def test_a_line_that_is_likely_a_row_is_never_skipped(B, line):
    assert re.search(f"B in B.csv.* [Ll]ine {line} ", refusal(constrained(B)))


@pytest.mark.parametrize("line", ["% fat, 0, 1", "% fat, net,0,1", "name; unit,2023,2024"])
def test_a_doubtful_line_gets_a_warning_unless_the_bound_settles_it(line):
    warning = f"B in B.csv: line 1 ({line!r}) may be a row, but was skipped."
    assert answer(constrained(f"{line}\ncost,1,0\n"), warning=warning)["fun"] == ONE
    assert answer(constrained(f"{line}\ncost,1,0\n", write("ub.txt", "1\n")))["fun"] == ONE


def test_a_line_that_the_bound_has_no_value_for_gets_a_warning():
    arguments = constrained("cost; net,1,0\nfat,0,1\n", write("ub.txt", "1\n"))
    warning = "B in B.csv: line 1 ('cost; net,1,0') may be a row, but was skipped."
    assert answer(arguments, warning=warning)["fun"] == ONE


def test_a_marked_row_that_may_have_lost_its_place_to_a_header_gets_a_warning():
    write("V.csv", "Loads\nname,0\nw,2.5\nx,1.5\n% y,7\nz,3\n")
    warning = "a in V.csv: line 5 ('% y,7') may be a row, but was skipped."
    assert answer("M.npy --a V.csv --radius 1", warning=warning)["success"]


def test_a_first_triplet_with_a_missing_index_gets_a_warning():
    write("A.csv", "NA,1,5.5\n" + "".join(f"{i},{i},1.5\n" for i in range(1, 5)))
    warning = "A in A.csv: line 1 ('NA,1,5.5') may be a row, but was skipped."
    assert answer("A.csv --a V.npy --radius 1", warning=warning)["success"]


@pytest.mark.parametrize(
    "title", ["Limits; all\tplants", "Exported; Jan 3, 2024", "Data; version,2", "# n = 2; m = 2"]
)
@pytest.mark.parametrize("rows", ["cost,1,0\nfat,0,1\n", "cost 1 0\nfat 0 1\n", "1.0,0\n0,1\n"])
def test_a_title_with_separators_stays_a_title(title, rows):
    assert answer(constrained(f"{title}\n{rows}"))["fun"] == BOTH


@pytest.mark.parametrize(
    "text",
    [
        "w;1.200,5\nx;2.300,5\ny;3.400,5\nz;4.500,5\n",
        "w;EUR 1,5\nx;EUR 2,5\ny;EUR 3,5\nz;EUR 4,5\n",
        "w,1\nx,2\ny; 5,1\nz; 6,1\n",
    ],
)
def test_a_decimal_comma_is_not_taken_for_the_end_of_a_label(text):
    assert "V.csv" in refusal(f"M.npy --a {write('V.csv', text)} --radius 1")
