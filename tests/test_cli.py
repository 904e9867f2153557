"""The `etrs` command, on files as people save them."""

import dataclasses
import gzip
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import reference
import scipy.io
import scipy.sparse
from conftest import require
from known import KNOWN

import etrs
from etrs._cli import main

(A, a, b, c, _), OPTIMUM, _ = KNOWN["duality gap, local non-global minimiser wins"]
SPARSE = scipy.sparse.csc_matrix(A)
FLAGS = "--a a.txt --b b.txt --c -5e-1 --radius 1"
HEADER = b"%%MatrixMarket matrix coordinate real general\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("A.mtx", SPARSE, symmetry="symmetric")
    np.savetxt("a.txt", a)
    np.savetxt("b.txt", b)
    np.savez("problem.npz", A=A, a=a, b=b, c=c, delta=1)


@pytest.fixture
def answer(capsys):
    def run(arguments, code=0):
        assert main(["solve", *arguments.split(), "--json"]) == code
        out, err = capsys.readouterr()
        assert err == ""
        return json.loads(out)

    return run


@pytest.fixture
def refusal(capsys):
    def run(arguments):
        assert main(["solve", *arguments.split()]) == 2
        out, err = capsys.readouterr()
        assert (out, err.count("\n")) == ("", 1)
        return err

    return run


@pytest.mark.parametrize("matrix", [A, SPARSE, A.astype(np.int8)])
@pytest.mark.parametrize("ball", ["delta", "Delta", "radius"])
@pytest.mark.parametrize(
    "style", [{"do_compression": True}, {"oned_as": "column"}, {"format": "4"}]
)
def test_mat(matrix, ball, style, answer):
    data = {"A": matrix, "a": a, "b": scipy.sparse.csc_matrix(b), "c": c, ball: 1, "note": "hi"}
    scipy.io.savemat("problem.mat", data, **style)
    assert answer("problem.mat")["fun"] == pytest.approx(OPTIMUM)


def test_empty_b_and_c_are_no_cut(answer):
    scipy.io.savemat("problem.mat", {"A": A, "a": a, "b": [], "c": [], "radius": 2})
    assert answer("problem.mat")["fun"] == pytest.approx(reference.optimum(A, a, None, None, 4))


def test_json_holds_the_results_fields(answer):
    output = answer("problem.npz")
    assert set(output) == {f.name for f in dataclasses.fields(etrs.Result)} - {"x", "history"}
    assert (output["status"], output["case"]) == ("optimal", "gap")
    assert list(output["kkt"]) == ["kkt1", "kkt2", "kkt3"]


def test_flags_override_the_file(answer):
    output = answer("problem.npz --radius 2 --c 0.3 --a b.txt")
    assert output["fun"] == pytest.approx(reference.optimum(A, b, b, 0.3, 4))


def test_matrix_and_vector_formats(tmp_path, answer):
    scipy.io.mmwrite("dense.mtx", A, symmetry="general")
    scipy.io.mmwrite("a.mtx", a[:, None])
    scipy.io.mmwrite("b.mtx", scipy.sparse.coo_matrix(b))
    scipy.sparse.save_npz("A.npz", SPARSE)
    np.savez("parts.npz", data=SPARSE.data, indices=SPARSE.indices, indptr=SPARSE.indptr)
    np.save("A.npy", A)
    np.save("a.npy", a)
    np.savetxt("A.csv", A, delimiter=",")
    text = (tmp_path / "A.mtx").read_text()
    (tmp_path / "A.mtx.gz").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "windows.mtx").write_text(text.strip(), "utf-16", newline="\r\n")
    for name in ["A.mtx.gz", "windows.mtx", "dense.mtx", "A.npz", "parts.npz", "A.npy", "A.csv"]:
        assert answer(f"{name} {FLAGS}")["fun"] == pytest.approx(OPTIMUM), name
    for vectors in ["--a a.npy", "--a a.mtx --b b.mtx", "--a problem.npz"]:
        assert answer(f"A.mtx {FLAGS} {vectors}")["fun"] == pytest.approx(OPTIMUM), vectors


def test_pattern_matrix(tmp_path, answer):
    (tmp_path / "A.mtx").write_text(
        "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 1\n2 1"
    )
    dense = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0.0]])
    assert answer(f"A.mtx {FLAGS}")["fun"] == pytest.approx(reference.optimum(dense, a, b, c, 1))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "-7\r\n-7\r\n-4.5\r\n\r\n",
        "Größe\n-7\n-7\n-4.5",
        "x1,x2,x3\n-7, -7, -4.5,\n",
        "# a comment\n -7\t-7.0  -.45D+1 # another",
        '"a"\r"-7"\r"-7"\r"-4.5"',
        "[-7;-7;-4.5]",
    ],
)
def test_text_vectors(text, encoding, tmp_path, answer):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    assert answer(f"A.mtx {FLAGS}")["fun"] == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"-7,0\n-7,0\n-4,5\n", "decimal commas"),
        (b"-7\n-7\n-4,5\n", "line 3 has 2 values"),
        (b"-7;-7;-4,5", "'-4,5' is not a number"),
        (b'-7,"-4,5"', "decimal points"),
        (b",a\n0,-7\n1,-7\n2,-4.5\n", "index column"),
        (b"-7,,-7,-4.5", "is not a number"),
        (b"-7\nn/a\n-7\n-4.5", "line 2"),
        (b"1\n2\n", "has 2 values, but A is 3 by 3"),
        (b"nan\n1\n2\n3", "has 4 values"),
        (b"1\nnan\n2", "NaN"),
        (b"", "no line of numbers"),
        (HEADER + b"100000000000 1 1\n1 1 1\n", "100000000000 values"),
    ],
)
def test_bad_vectors(content, cause, tmp_path, refusal):
    (tmp_path / "a.txt").write_bytes(content)
    message = refusal(f"A.mtx {FLAGS}")
    assert "a.txt" in message
    assert cause in message


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("p.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "-v7"),
        ("p.mat", b"# Created by Octave 9\n# name: A\n", "-v7"),
        ("p.mat", b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM\x0e\0\0\0\xff\0\0\0", "damaged"),
        ("p.npz", pickle.dumps(A), "pickle"),
        ("p.npz", b"PK\x03\x04 cut short", "damaged"),
        ("p.mtx", HEADER + b"100000000000 100000000000 1\n1 1 1\n", "too large"),
        ("p.mtx", HEADER + b"3 3 100000000000\n1 1 1\n", "claims"),
        ("p.mtx", HEADER.replace(b"coordinate", b"array") + b"900000 900000\n1\n", "claims"),
        ("p.mtx", HEADER + b"3 3 2\n1 1 1\n", "Truncated"),
        ("p.mtx", HEADER + b"3 3 1\n1 1 1,5\n", "decimal"),
        ("p.mtx", HEADER + b"3 2 1\n1 1 1\n", "square"),
        ("p.mtx", b"3 3 1\n1 1 1\n", "header"),
    ],
)
def test_bad_matrices(name, content, cause, tmp_path, refusal):
    (tmp_path / name).write_bytes(content)
    message = refusal(f"{name} {FLAGS}")
    assert name in message
    assert cause in message


def test_bad_problems(refusal):
    assert "missing.mat: No such file" in refusal("missing.mat")
    assert "--a" in refusal("A.mtx --radius 1")
    assert "--radius" in refusal("A.mtx --a a.txt")
    assert "no point is feasible" in refusal("problem.npz --c -9")
    np.savez("p.npz", A=SPARSE, a=a, delta=1)
    assert "save_npz" in refusal("p.npz")
    np.savez("p.npz", A=A, a=a, delta=2, radius=2)
    assert "disagree" in refusal("p.npz")
    np.savez("p.npz", data=[1.0], indices=[10**9], indptr=[0, 1, 1, 1])
    assert "p.npz" in refusal(f"p.npz {FLAGS}")


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("x.txt", np.loadtxt),
        ("x.npy", np.load),
        ("x.npz", lambda name: dict(np.load(name))["x"]),
        ("x.mat", lambda name: scipy.io.loadmat(name)["x"]),
        ("x.mtx", scipy.io.mmread),
    ],
)
def test_out(name, load, answer):
    answer(f"problem.npz --out {name}")
    assert load(name).ravel().tolist() == etrs.solve(A, a, b, c, delta=1).x.tolist()


def test_out_loses_nothing(tmp_path, monkeypatch, refusal):
    (tmp_path / "x.txt").write_text("earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "overwrite" in refusal(f"A.mtx {FLAGS} --out ./a.txt")
    assert "folder" in refusal("problem.npz --out missing/x.txt")

    def full_disk(file, *arguments, **options):
        file.write(b"half")
        raise OSError("no space left")

    monkeypatch.setattr(np, "savetxt", full_disk)
    assert "no space" in refusal("problem.npz --out x.txt")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_unsolved_exits_with_one(answer):
    assert answer("problem.npz --max-matvecs 1", code=1)["status"] == "max_matvecs"


def test_plot(tmp_path, monkeypatch, answer, refusal):
    require("matplotlib")
    answer("problem.npz --plot p.svg")
    assert "products with A" in (tmp_path / "p.svg").read_text(encoding="utf-8")
    assert "file type" in refusal("problem.npz --plot p.xyz")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "etrs[plot]" in refusal("problem.npz --plot p.png")


def test_demo():
    run = subprocess.run([sys.executable, "-m", "etrs", "demo"], capture_output=True, text=True)
    rows = {line[:15].strip(): line[15:] for line in run.stdout.splitlines()}
    assert run.returncode == 0
    assert rows["status"].startswith("optimal")
    assert int(rows["unknowns"]) >= 100_000
    assert float(rows["multipliers"].split()[-1]) > 0
    assert {"value", "KKT residuals", "products", "eigensolver"} <= set(rows)


def test_a_failed_primme_build_says_why(tmp_path, monkeypatch, capsys):
    (tmp_path / "primme.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("CC", "no-such-compiler")
    assert main(["install-primme"]) == 1
    assert "no-such-compiler was not found" in capsys.readouterr().err
