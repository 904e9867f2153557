"""The commands: what they print, their advice, and how they stop."""

import dataclasses
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from command_line import answer, files, refusal, run, strict_json, summary  # noqa: F401

import etrs
from etrs._cli import commands, main, signals
from etrs._cli.arguments import parse
from etrs._cli.terms import FLAGS_AS_TERMS
from etrs._terms import speaking_in


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"etrs {etrs.__version__}\n"


def test_json_holds_the_results_fields():
    output = answer("problem.npz")
    assert set(output) == {f.name for f in dataclasses.fields(etrs.Result)} - {"x", "history"}
    assert (output["status"], output["case"]) == ("optimal", "gap")
    assert list(output["kkt"]) == ["kkt1", "kkt2", "kkt3"]


def test_json_has_no_infinity(monkeypatch):
    def overflowing(*arguments, **options):
        return dataclasses.replace(etrs.solve(*arguments, **options), fun=-math.inf, mu=math.nan)

    monkeypatch.setattr(commands, "solve", overflowing)
    output = answer("problem.npz")
    assert (output["fun"], output["mu"]) == (None, None)


def test_the_summary_states_the_problem():
    rows = summary(run("problem.npz --delta 4")[1])
    assert (rows["radius"], rows["constraints"]) == ("2 (x'x <= 4)", "b'x <= -0.5")
    assert rows["note"] == "not used in problem.npz: delta"
    assert summary(run("problem.npz --c inf")[1])["constraints"] == "none but the ball"


def test_max_matvecs():
    output = answer("problem.npz --max-matvecs 1e0", code=1)
    assert (output["status"], output["matvecs"]) == ("max_matvecs", 1)
    assert "--max-matvecs" in output["message"]
    assert "preconditioner" not in output["message"]
    assert answer("problem.npz --max-matvecs 1e4")["status"] == "optimal"
    with pytest.raises(SystemExit, match="2"):
        run("problem.npz --max-matvecs 1.5")


def test_max_memory():
    sizes = {
        "1e9": 10**9,
        "512": 512,
        "1.5K": 1536,
        "500M": 500 * 2**20,
        "2GiB": 2**31,
        "2 GB": 2e9,
    }
    for word, size in sizes.items():
        assert parse(["demo", "--max-memory", word]).max_memory == size
    assert answer("problem.npz --max-memory 1G")["status"] == "optimal"
    assert "--max-memory" in refusal("problem.npz --max-memory 10")
    with pytest.raises(SystemExit, match="2"):
        run("problem.npz --max-memory lots")


def test_advice_names_flags():
    assert "certify=" not in answer("problem.npz --no-certify")["message"]
    assert "--tol" in refusal("problem.npz --tol 2")
    assert "--seed" in refusal("problem.npz --seed -1")
    with speaking_in(FLAGS_AS_TERMS):
        stalls = (
            etrs.solve(np.diag([1e18, 1, -1]) + 1, np.ones(3), radius=1),
            etrs.solve(lambda v: v + 1e-4 * np.sin(1e9 * v), np.arange(9.0), radius=1),
        )
    for stalled in stalls:
        assert stalled.message.endswith("ass a looser --tol.")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--B M.npy --lb 2 --ub V.npy", "row 2 of B has lb > ub"),
        ("--B I.npy --lb far.npy", "rows 1, 4 of B, the radius"),
        ("--B M.npy --ub 1 --method alternating", "Use --method subspace"),
        ("--B tall.npy --ub 1", "B has 1001 inequality rows"),
    ],
)
def test_errors_name_the_rows_of_b(flags, cause):
    np.save("I.npy", np.eye(4))
    np.save("far.npy", [0.8, -9, -9, 0.8])
    np.save("tall.npy", np.ones((1001, 4)))
    assert cause in refusal(f"M.npy --a V.npy --radius 1 {flags}")


def test_advice_that_no_flag_can_follow_is_left_out():
    advice = "Raise --max-matvecs, or pass a looser --tol."
    assert answer("problem.npz --max-matvecs 2", code=1)["message"].endswith(advice)
    in_python = etrs.solve(np.diag([1.0, 2, -3, 4]), np.ones(4), radius=1, max_matvecs=2)
    assert "Raise max_matvecs, or pass a preconditioner" in in_python.message


@pytest.fixture
def send(monkeypatch):
    """Make the solve receive signals during one of its products."""
    p = etrs.gallery.shifted_laplacian(30)

    def arrange(*numbers, at=10, p=p):
        scipy.io.savemat("p.mat", p._asdict())
        products = []

        def multiply(v):
            products.append(None)
            for number in numbers if len(products) == at else ():
                signal.raise_signal(number)
            return p.A @ v

        monkeypatch.setattr(commands, "solve", lambda A, a, **rest: etrs.solve(multiply, a, **rest))
        return p

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # it may be ignored
    yield arrange
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_solve_with_its_best_point(number, send, eigensolver):
    p = send(number, number)  # as `timeout` does
    output = answer(f"p.mat --out x.npy --eigensolver {eigensolver}", code=128 + number)
    x = np.load("x.npy")
    assert output["status"] == "stopped"
    assert "callback" not in output["message"]
    assert output["fun"] == pytest.approx(x @ (p.A @ x) - 2 * p.a @ x)
    assert output["fun"] < 0
    assert x @ x <= p.delta * (1 + 1e-12)
    assert p.b @ x <= p.c + 1e-9


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_long_proof_at_once(number, send):
    """x is found in a few products, but the many eigenvalues near zero make its proof slow."""
    A, a = scipy.sparse.diags(np.linspace(0, 1, 5000) ** 2), np.r_[np.zeros(4999), 0.1]
    send(number, at=200, p=etrs.gallery.shifted_laplacian(2)._replace(A=A, a=a, b=a, c=9, delta=1))
    output = answer("p.mat --out x.npy", code=128 + number)
    assert (output["status"], output["matvecs"]) == ("stopped", pytest.approx(200, abs=1))
    assert output["message"].startswith("Only the proof is missing")
    assert np.load("x.npy") == pytest.approx(a, abs=1e-7)


def test_a_signal_before_the_first_point_waits_only_briefly(send, monkeypatch):
    send(signal.SIGTERM, at=1)
    assert answer("p.mat", code=143)["status"] == "stopped"

    def slow_start(*arguments, **options):
        signal.raise_signal(signal.SIGTERM)
        for _ in range(500):
            time.sleep(0.01)
        pytest.fail("the signal was not heeded")

    monkeypatch.setattr(signals, "_ECHO_SECONDS", 0.01)
    monkeypatch.setattr(signals, "_GRACE_SECONDS", 0.05)
    monkeypatch.setattr(commands, "solve", slow_start)
    assert run("p.mat") == (143, "", "etrs: interrupted\n")


def test_a_terminal_is_told_that_the_signal_arrived(send, monkeypatch, capfd):
    monkeypatch.setattr(os, "isatty", lambda descriptor: True)
    send(signal.SIGINT)
    assert run("p.mat")[0] == 130
    assert "stopping with the best point" in capfd.readouterr().err


def test_a_later_signal_does_not_wait(send, monkeypatch):
    monkeypatch.setattr(signals, "_ECHO_SECONDS", -1)
    send(signal.SIGINT, signal.SIGTERM)
    assert run("p.mat") == (143, "", "etrs: interrupted\n")


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/stdin")
def test_a_file_may_be_a_pipe():
    command = [sys.executable, "-m", "etrs", "solve", "/dev/stdin", "--json"]
    output = strict_json(subprocess.check_output(command, input=Path("problem.npz").read_bytes()))
    assert output["fun"] == answer("problem.npz")["fun"]


def test_demo(capsys):
    assert main(["demo"]) == 0
    rows = summary(capsys.readouterr().out)
    assert rows["status"].startswith("optimal")
    assert int(rows["unknowns"]) >= 100_000
    assert float(rows["multipliers"].split()[-1]) > 0
    assert float(rows["residual"].split(",")[0]) <= 1e-8
    assert {"value", "KKT residuals", "products", "eigensolver"} <= set(rows)


def test_a_failed_primme_build_says_why(tmp_path, monkeypatch, capsys):
    (tmp_path / "primme.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("CC", "no-such-compiler")
    assert main(["install-primme"]) == 1
    assert "no-such-compiler was not found" in capsys.readouterr().err


def test_a_costly_proof_warns_in_flags(caplog):
    d = np.r_[np.geomspace(1e-10, 1e-2, 2500), np.linspace(0.1, 1, 2500)]
    scipy.sparse.save_npz("graded.npz", scipy.sparse.diags_array(d))
    np.save("load.npy", 0.01 * (d >= 0.1))
    assert run("graded.npz --a load.npy --radius 100 --max-matvecs 1200")[0] == 1
    (warning,) = caplog.messages
    assert "--eig-lower-bound=0" in warning
    assert "--no-certify" in warning
