"""The commands and their flags."""

import argparse
import contextlib
import os
import re
from pathlib import Path
from typing import get_args

from .. import __version__
from .._options import MAX_MATVECS, EigensolverName, MethodName
from .commands import run_demo, run_solve
from .install import run_install

_NEGATIVE = re.compile(r"-([\d.]|inf(inity)?$)", re.I)


def parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="etrs",
        description="Find the global minimiser of x'Ax - 2a'x with |x|^2 <= delta and b'x <= c.",
        epilog="Exit codes: 0 solved, 1 not solved, 2 bad input or output, 130 stopped by Ctrl-C, "
        "143 stopped by SIGTERM.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"etrs {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    solve = command("solve", "solve a problem that is stored in files")
    solve.set_defaults(run=run_solve)
    solve.add_argument(
        "file",
        type=Path,
        help="the whole problem (.mat, .npz), or its matrix alone (.mtx, .npz, .npy, text)",
    )
    _add_data_flags(solve)
    _add_common_flags(solve)

    demo = command("demo", "solve a matrix-free PDE problem with 110,592 unknowns")
    demo.set_defaults(run=run_demo)
    _add_common_flags(demo)

    install = command("install-primme", "build PRIMME into this environment; needs a C compiler")
    install.set_defaults(run=run_install)
    return parser.parse_args(_attach_negative_numbers(argv))


def _add_data_flags(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data, which overrides the file's")
    add = data.add_mutually_exclusive_group().add_argument
    add("--a", type=Path, metavar="FILE", help="the vector in x'Ax - 2a'x: text, CSV, .npy or .mtx")
    add("--g", type=Path, metavar="FILE", help="or the one in x'Hx/2 + g'x, with the matrix as H")
    add = data.add_mutually_exclusive_group().add_argument
    add("--radius", type=float, help="the ball's radius")
    add("--delta", type=float, help="its square")
    add = data.add_argument
    add("--b", type=Path, metavar="FILE", help="the normal of the cut b'x <= c")
    add("--c", type=float, help="the cut's bound; inf removes the cut")
    add("--B", type=Path, metavar="FILE", help="the matrix of the constraints lb <= Bx <= ub")
    add("--lb", type=_number_or_file, metavar="FILE", help="a vector, or one number for all rows")
    add("--ub", type=_number_or_file, metavar="FILE", help="likewise")
    add("--lower", type=_number_or_file, metavar="FILE", help="of x: a vector, or one number")
    add("--upper", type=_number_or_file, metavar="FILE", help="likewise")
    add("--metric", type=Path, metavar="FILE", help="a matrix M that makes the ball x'Mx <= delta")
    add("--x0", type=Path, metavar="FILE", help="a guess at x, such as an earlier --out")


def _add_common_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solver").add_argument
    add("--tol", type=float, help="relative tolerance (default: 1e-8)")
    add("--max-matvecs", type=_count, default=MAX_MATVECS, metavar="N", help="most products with A")
    add("--max-memory", type=_size, metavar="SIZE", help="for the solver's arrays, such as 500M")
    add("--method", choices=get_args(MethodName), default="subspace")
    add("--eigensolver", choices=get_args(EigensolverName), default="auto")
    add("--no-certify", dest="certify", action="store_false", help="skip the proof of optimality")
    add("--eig-lower-bound", type=float, metavar="X", help="a known bound on A's eigenvalues")
    add("--seed", type=int, default=0, metavar="N", help="of the random vectors")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add(
        "--out",
        type=_output,
        metavar="FILE",
        help="save x as .npy, .npz, .mat, .mtx, .json or text",
    )
    add("--plot", type=_output, metavar="FILE", help="draw residual and objective against products")


def _count(word: str) -> int:
    """A whole number, which may be written as 1e4."""
    with contextlib.suppress(ValueError):
        if float(word).is_integer():
            return int(float(word))
    raise argparse.ArgumentTypeError(f"{word!r} is not a whole number")


def _size(word: str) -> int:
    """Bytes. K, M, G and T are powers of 1024, as are KiB and so on; kB and MB are of 1000."""
    size = re.fullmatch(
        r"((?:\d+\.?\d*|\.\d+)(?:e\+?\d\d?)?) *(?:([kmgt])(ib?|b)?|b)?", word.lower()
    )
    if size is None:
        raise argparse.ArgumentTypeError(f"{word!r} is not a size such as 1e9, 500M or 2GB")
    power = " kmgt".index(size[2] or " ")
    return int(float(size[1]) * (1000 if size[3] == "b" else 1024) ** power)


def _number_or_file(word: str) -> float | Path:
    try:
        return float(word)
    except ValueError:
        return Path(word)


def _output(word: str) -> Path:
    if os.path.basename(word) in ("", ".", ".."):  # noqa: PTH119 (a Path forgets its last slash)
        raise argparse.ArgumentTypeError(f"{word!r} is a folder")
    return Path(word)


def _attach_negative_numbers(argv: list[str]) -> list[str]:
    """Turn `--c -1e-3` into `--c=-1e-3`, since argparse would take the number for a flag."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[a-z-]+", words[-1]) and _NEGATIVE.match(word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
