"""The picture that `--plot` draws."""

import io
from pathlib import Path
from typing import Any

from .._extras import import_extra
from .._linalg.short import EPS
from .._result import Result


def check_plot(path: Path) -> None:
    """Raise unless matplotlib is installed and can draw this kind of file."""
    figure = _figure()
    if _format(path) not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"--plot {path}: the file type is unknown. Use .png, .svg or .pdf.")
    figure.suptitle("A trial")  # some formats need another program, as .pgf needs LaTeX for text
    try:
        _encode(figure, path)
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(
            f"--plot {path}: the file type cannot be drawn here ({cause}). Use .png, .svg or .pdf."
        ) from error


def draw(result: Result, path: Path, tol: float, certify: bool) -> bytes:
    """Residual and objective against products."""
    figure = _figure()
    top, bottom = figure.subplots(2, sharex=True)
    products = [record.matvecs for record in result.history]
    top.semilogy(products, [max(record.residual, EPS) for record in result.history], "o-")
    bottom.plot(products, [record.fun for record in result.history], "o-")
    start = _converged_at(result, tol) if certify else result.matvecs
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
        if start < result.matvecs:
            label = "proof of optimality" if result.success else "unfinished proof"
            axes.axvspan(start, result.matvecs, color="0.9", label=label)
    if result.strong_duality is False and result.dual_bound is not None:
        bottom.axhline(result.dual_bound, color="C1", linestyle="--", label="dual bound")
    if bottom.get_legend_handles_labels()[0]:
        bottom.legend()
    title = f"{result.status}: value {result.fun:.8g} after {result.matvecs} products"
    top.set(ylabel="relative residual", title=title)
    bottom.set(xlabel="products with A", ylabel="objective")
    bottom.xaxis.get_major_locator().set_params(integer=True)
    return _encode(figure, path)


def _converged_at(result: Result, tol: float) -> int:
    """The products that it took to find x. In a gap, later records belong to the proof."""
    if result.success and result.history:  # rounding may have kept the residual above tol
        tol = max(tol, result.history[-1].residual)
    start = result.matvecs
    for record in reversed(result.history):
        if abs(record.fun - result.fun) > tol * abs(result.fun):
            break
        if record.residual <= tol:
            start = record.matvecs
    return start


def _figure() -> Any:
    """A `Figure` of its own needs no display."""
    return import_extra("matplotlib.figure", "plot").Figure((7, 5.5), layout="constrained")


def _format(path: Path) -> str:
    return path.suffix[1:].lower() or "png"


def _encode(figure: Any, path: Path) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=_format(path), dpi=120)
    return file.getvalue()
