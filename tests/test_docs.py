"""Run the code in the README, the manual and the examples. Each asserts what it shows."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from optional import require

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# test_mpi.py runs the examples for MPI.
EXAMPLES = sorted(path for path in ROOT.glob("docs/examples/*.py") if "mpi_" not in path.name)


def require_imports(code):
    for module in re.findall(r"^(?:import|from) (\w+)", code, re.M):
        require(module)


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "python" in dict(blocks(page))], ids=lambda page: page.name
)
def test_page(page, tmp_path, monkeypatch):
    """A page's Python blocks share their names. Its `etrs solve` commands must succeed."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(page):
        if language == "python":
            require_imports(code)
            exec(code, names)
        for command in re.findall(r"^etrs solve .*", code, re.M):
            require("matplotlib")
            assert subprocess.call([sys.executable, "-m", *shlex.split(command)]) == 0


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_example(script, tmp_path, monkeypatch):
    require_imports(script.read_text("utf-8"))
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert {path.name for path in tmp_path.iterdir()} == set(
        re.findall(r'savefig\("(.*?)"', script.read_text("utf-8"))
    )


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page):
    """GitHub's names for the headings: lower case, with no punctuation, and hyphens for spaces."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each link within the project."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path if path else page).resolve(), anchor) for path, anchor in found]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_exist(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target), f"{target.name}#{anchor}"
    for module in re.findall(r"`(_[\w/]+(?:\.py|/))`", prose(page)):
        assert (ROOT / "src" / "etrs" / module).exists(), module


def test_readme_lists_every_page():
    readme, *manual = (page.resolve() for page in PAGES)
    assert set(manual) <= {target for target, _ in links(readme)}
