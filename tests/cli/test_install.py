"""A broken PRIMME and `etrs install-primme`, on mock packages. Nothing is built or downloaded."""

import json
import os
import shlex
import subprocess
import sys

import pytest

from etrs._cli import main

SOLVES = """
import etrs, warnings
warnings.simplefilter("always")
for name in ("scipy", "auto", "auto", "primme"):
    try:
        print(etrs.solve([[1]], [1], radius=1, eigensolver=name).eigensolver)
    except ImportError as error:
        print(error)
"""
# It logs each call, and "builds" a PRIMME that passes the command's test.
INSTALLER = """
import json, os, pathlib, sys
site = pathlib.Path(os.environ["MOCK_SITE"])
flags = {name: os.environ.get(name) for name in ("CFLAGS", "LDFLAGS", "PYTHONPATH")}
with (site / "log").open("a") as log:
    print(json.dumps({"command": sys.argv, **flags}), file=log)
if sys.argv[-1].startswith("primme"):
    if os.environ.get("MOCK_FAILURE"):
        sys.exit(os.environ["MOCK_FAILURE"])
    (site / "primme.py").write_text("def eigsh(*args, **kwargs): return [[1.0]]")
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder that child processes import from first. Its PRIMME is broken."""
    (tmp_path / "primme.py").write_text("raise ImportError")
    (tmp_path / "pip.py").write_text(INSTALLER)
    (tmp_path / "scipy_openblas32.py").write_text("get_lib_dir = lambda: '/a b/blas/lib'")
    paths = [str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(paths))
    monkeypatch.setenv("MOCK_SITE", str(tmp_path))
    monkeypatch.setenv("CC", shlex.quote(sys.executable))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("UV", raising=False)
    return tmp_path


def calls(site):
    return [json.loads(line) for line in (site / "log").read_text().splitlines()]


def solves():
    run = subprocess.run([sys.executable, "-c", SOLVES], capture_output=True, text=True, check=True)
    return run.stdout.splitlines(), run.stderr


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import sys; sys.stderr.write('a page\\n' * 20); raise ImportError('NumPy 1')", "NumPy 1"),
        ("raise ValueError('numpy.dtype size changed')", "size changed"),
        ("import no_such_blas", "no_such_blas"),
    ],
)
def test_a_broken_primme_gives_one_warning(site, source, cause):
    (site / "primme.py").write_text(source)
    (*names, refusal), printed = solves()
    assert names == ["scipy"] * 3
    assert printed.count("Warning") == 1
    assert len(printed.splitlines()) <= 2
    for message in (printed, refusal):
        assert "`etrs install-primme`" in message
        assert cause in message


def test_a_missing_primme_gives_none(site):
    (site / "primme.py").write_text("raise ModuleNotFoundError(name='primme')")
    (*names, refusal), printed = solves()
    assert (names, printed) == (["scipy"] * 3, "")
    assert "needs PRIMME" in refusal


def test_the_build_adds_to_the_users_flags_and_is_not_repeated(site, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O1 -I'/my headers'")
    monkeypatch.setenv("LDFLAGS", "-L/mine")
    assert main(["install-primme"]) == 0
    log = calls(site)
    build = log[-1]
    assert {"--force-reinstall", "--no-cache-dir"} <= set(build["command"])
    assert "-Ddgemm_=scipy_dgemm_" in shlex.split(build["CFLAGS"])
    assert shlex.split(build["CFLAGS"])[-2:] == ["-O1", "-I/my headers"]  # the last -O wins
    relative, *others = shlex.split(build["LDFLAGS"])
    assert relative in ("-Wl,-rpath,$ORIGIN/blas/lib", "-Wl,-rpath,@loader_path/blas/lib")
    assert others == ["-Wl,-rpath,/a b/blas/lib", "-L/mine"]
    assert build["PYTHONPATH"].endswith(os.pathsep + os.environ["PYTHONPATH"])

    assert main(["install-primme"]) == 0
    assert calls(site) == log


def test_without_pip_uv_installs_into_this_environment(site):
    (site / "pip.py").write_text("raise SystemExit('No module named pip')")
    (site / "uv").write_text(f"#!{sys.executable}{INSTALLER}")
    (site / "uv").chmod(0o755)
    assert main(["install-primme"]) == 0
    assert {tuple(call["command"][1:5]) for call in calls(site)} == {
        ("pip", "install", "--python", sys.executable)
    }


@pytest.mark.parametrize("has_ensurepip", [True, False])
def test_without_pip_or_uv(site, capsys, has_ensurepip):
    (site / "pip.py").write_text("raise SystemExit('No module named pip')")
    works = f"open({str(site / 'pip.py')!r}, 'w').write({INSTALLER!r})"
    (site / "ensurepip.py").write_text(works if has_ensurepip else "raise ImportError")
    assert main(["install-primme"]) == (0 if has_ensurepip else 1)
    assert ("neither pip nor uv" in capsys.readouterr().err) != has_ensurepip


def test_a_failed_build_shows_the_compilers_words(site, monkeypatch, capsys):
    monkeypatch.setenv("MOCK_FAILURE", "Python.h: No such file")
    assert main(["install-primme"]) == 1
    assert "Python.h: No such file" in capsys.readouterr().err
