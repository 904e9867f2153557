"""The commands and their flags."""

import argparse
import re
from pathlib import Path
from typing import get_args

from .._options import MAX_MATVECS, EigensolverName, Method
from .commands import run_demo, run_solve
from .install import run_install


def parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="etrs",
        description="Find the global minimiser of x'Ax - 2a'x with |x|^2 <= delta and b'x <= c.",
        epilog="Exit codes: 0 solved, 1 not solved, 2 bad input.",
        allow_abbrev=False,
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    solve = command("solve", "solve a problem that is stored in files")
    solve.set_defaults(run=run_solve)
    solve.add_argument(
        "file",
        type=Path,
        help="the whole problem (.mat, .npz), or A alone (.mtx, .npz, .npy, text)",
    )
    data = solve.add_argument_group("data, which overrides the file's")
    data.add_argument("--a", type=Path, metavar="FILE", help="a vector: text, CSV, .npy or .mtx")
    data.add_argument("--b", type=Path, metavar="FILE", help="the cut's normal, likewise")
    data.add_argument("--c", type=float, help="the cut's bound; inf removes the cut")
    ball = data.add_mutually_exclusive_group()
    ball.add_argument("--radius", type=float, help="the ball's radius")
    ball.add_argument("--delta", type=float, help="its square")
    _add_common_flags(solve)

    demo = command("demo", "solve a matrix-free PDE problem with 110,592 unknowns")
    demo.set_defaults(run=run_demo)
    _add_common_flags(demo)

    install = command("install-primme", "build PRIMME into this environment; needs a C compiler")
    install.set_defaults(run=run_install)
    return parser.parse_args(_attach_negative_numbers(argv))


def _add_common_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solver").add_argument
    add("--tol", type=float, help="relative tolerance (default: 1e-8)")
    add("--max-matvecs", type=int, default=MAX_MATVECS, metavar="N", help="most products with A")
    add("--method", choices=get_args(Method), default="subspace")
    add("--eigensolver", choices=get_args(EigensolverName), default="auto")
    add("--no-certify", dest="certify", action="store_false", help="skip the proof of optimality")
    add("--eig-lower-bound", type=float, metavar="X", help="a known bound on A's eigenvalues")
    add("--seed", type=int, default=0, metavar="N", help="of the random vectors")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add("--out", type=Path, metavar="FILE", help="save x as .npy, .npz, .mat, .mtx or text")
    add("--plot", type=Path, metavar="FILE", help="draw residual and objective against products")


def _attach_negative_numbers(argv: list[str]) -> list[str]:
    """Turn `--c -1e-3` into `--c=-1e-3`, since argparse would take the number for a flag."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[a-z-]+", words[-1]) and re.match(r"-([\d.]|inf$)", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
