"""`--out` and `--plot`: nothing is lost, and nothing but the named file is replaced."""

import bz2
import gzip
import io
import json
import lzma
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from command_line import (
    FLAGS,
    OPTIMUM,
    A,
    a,
    answer,
    b,
    c,
    files,  # noqa: F401
    refusal,
    run,
    strict_json,
    summary,
    write,
)
from optional import require

import etrs
from etrs._cli import commands, plot
from etrs._cli.problem_files import load_problem

COMMAND = [sys.executable, "-m", "etrs", "solve", "problem.npz"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd and named pipes")


@pytest.fixture(scope="module")
def x():
    return etrs.solve(A, a, b, c, delta=1).x.tolist()


@pytest.fixture
def no_solve(monkeypatch):
    monkeypatch.setattr(commands, "solve", lambda *_, **__: pytest.fail("the solve was started"))


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("x", np.loadtxt),
        ("x.txt", np.loadtxt),
        ("x.sol", np.loadtxt),
        ("x.npy", np.load),
        ("x.npz", lambda name: dict(np.load(name))["x"]),
        ("x.MAT", lambda name: scipy.io.loadmat(name)["x"]),
        ("x.mtx", scipy.io.mmread),
        ("x.json", lambda name: json.loads(Path(name).read_text())),
        ("x.gz", lambda name: gzip.decompress(Path(name).read_bytes()).split()),
        ("x.csv.bz2", lambda name: bz2.decompress(Path(name).read_bytes()).split()),
        ("x.npy.xz", lambda name: np.load(io.BytesIO(lzma.decompress(Path(name).read_bytes())))),
    ],
)
def test_out_is_exact_and_serves_as_x0(name, load, x):
    answer(f"problem.npz --out {name}")
    assert np.array(load(name), dtype=float).ravel().tolist() == x
    assert load_problem(Path("problem.npz"), {"x0": Path(name)}).data["x0"].tolist() == x


@pytest.mark.parametrize("name", ["x.gz", "x.xlsx", "x.zip", "x.json"])
def test_text_under_any_name_serves_as_x0(name):
    """Files that the first release wrote are plain text under these names too."""
    problem = load_problem(Path("problem.npz"), {"x0": Path(write(name, "0\n1e-300\n-0.5\n"))})
    assert problem.data["x0"].tolist() == [0, 1e-300, -0.5]


@pytest.mark.usefixtures("no_solve")
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out ./a.txt", "overwrite"),
        ("--x0 V.npy --out V.npy", "overwrite"),
        ("--out x.png --plot x.png", "overwrite"),
        ("--out missing/x.txt", "folder"),
        ("--out folder", "folder"),
        ("--out x.xlsx", "cannot be written"),
        ("--out x.h5", "cannot be written"),
        ("--out x.tar.gz", "cannot be written"),
        (f"--out {'x' * 300}", "too long"),
    ],
)
def test_bad_outputs_are_refused_before_the_solve(flags, cause):
    Path("folder").mkdir()
    before = set(Path().iterdir())
    assert cause in refusal(f"A.mtx {FLAGS} {flags}")
    assert set(Path().iterdir()) == before


def test_a_name_that_ends_in_a_slash_is_a_folder():
    with pytest.raises(SystemExit, match="2"):
        run("problem.npz --out results/")


def test_a_failed_save_keeps_the_old_file_and_prints_the_result(monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left")

    write("x.txt", "earlier")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr(os, "fsync", full_disk)
    code, out, err = run("problem.npz --out x.txt --json")
    assert (code, strict_json(out)["fun"]) == (2, pytest.approx(OPTIMUM))
    assert "x.txt was not saved: No space left" in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@posix
@pytest.mark.parametrize(("out", "mode"), [("/dev/fd/1", "a"), ("/dev/fd/1", "w"), ("log", "a")])
def test_standard_output_is_written_to_in_place(out, mode, x):
    with Path("log").open(mode) as log:
        print("earlier", file=log, flush=True)
        assert subprocess.call([*COMMAND, "--out", out], stdout=log) == 0
    lines = Path("log").read_text().splitlines()
    assert (lines[0], list(map(float, lines[1:4]))) == ("earlier", x)
    assert summary(lines[4])["status"].startswith("optimal")


@posix
def test_json_takes_in_an_x_that_goes_to_the_same_place(x):
    printed = subprocess.check_output([*COMMAND, "--out", "/dev/fd/1", "--json"])
    assert strict_json(printed)["x"] == x
    guess = Path(write("result.json", printed))
    assert load_problem(Path("problem.npz"), {"x0": guess}).data["x0"].tolist() == x
    write("result.json", run("problem.npz --json")[1])
    assert "without x" in refusal("problem.npz --x0 result.json")


@posix
def test_descriptors_links_and_pipes_are_not_replaced(x):
    with Path(write("log", "0\n")).open("a") as log, Path("log").open() as readable:
        Path("link").symlink_to(f"/dev/fd/{log.fileno()}")
        answer("problem.npz --out link")
        assert "descriptor" in refusal(f"problem.npz --out /dev/fd/{readable.fileno()}")
    assert np.loadtxt("log").tolist() == [0, *x]

    os.mkfifo("pipe.npy")
    with os.fdopen(os.open("pipe.npy", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        answer("problem.npz --out pipe.npy")
        assert np.load(io.BytesIO(pipe.read())).tolist() == x
    assert Path("pipe.npy").is_fifo()

    Path("latest").symlink_to("log")
    answer("problem.npz --out latest")
    assert (Path("latest").is_symlink(), np.loadtxt("log").tolist()) == (True, x)
    Path("loop").symlink_to("loop")
    assert "loop of links" in refusal("problem.npz --out loop")


@posix
def test_x_is_saved_when_nobody_reads_the_summary(x):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "--out", "x.npy"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr.count(b"\n"), np.load("x.npy").tolist()) == (2, 1, x)


def test_plot(monkeypatch):
    require("matplotlib")
    answer("problem.npz --plot p.svg")
    assert "products with A" in Path("p.svg").read_text(encoding="utf-8")
    assert "file type" in refusal("problem.npz --plot p.xyz")
    monkeypatch.setenv("PATH", "")  # so that there is no LaTeX
    assert "cannot be drawn" in refusal("problem.npz --plot p.pgf")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "etrs[plot]" in refusal("problem.npz --plot p.png")


@pytest.mark.parametrize("gap", [False, True])
def test_the_plot_marks_the_products_after_convergence(gap, monkeypatch):
    require("matplotlib")
    p = etrs.gallery.potential_well(30) if gap else etrs.gallery.shifted_laplacian(30)
    result = etrs.solve(p.A, p.a, p.b, p.c, delta=p.delta)
    assert (result.case == "gap") == gap
    found = next(
        record.matvecs
        for record in result.history
        if record.residual <= 1e-8 and record.fun == pytest.approx(result.fun, rel=1e-8)
    )
    monkeypatch.setattr(plot, "_encode", lambda figure, path: figure)
    for axes in plot.draw(result, Path("p.png"), 1e-8, True).axes:
        (span,) = axes.patches
        corners = span.get_patch_transform().transform(span.get_path().vertices)[:, 0]
        assert (corners.min(), corners.max()) == (found, result.matvecs)
        assert span.get_label() == "proof of optimality"
