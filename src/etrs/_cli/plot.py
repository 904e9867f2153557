"""The picture that `--plot` draws."""

from pathlib import Path
from typing import IO

from .._extras import import_extra
from .._linalg.vectors import EPS
from .._result import Result


def _format(path: Path) -> str:
    return path.suffix[1:].lower() or "png"


def check_plot(path: Path) -> None:
    """Raise unless matplotlib is installed and can write this kind of file."""
    formats = import_extra("matplotlib.figure", "plot").Figure().canvas.get_supported_filetypes()
    if _format(path) not in formats:
        raise ValueError(f"--plot {path}: the file type is unknown. Use .png, .svg or .pdf.")


def draw(result: Result, file: IO[bytes], path: Path) -> None:
    """Residual and objective against products. A `Figure` of its own needs no display."""
    figure = import_extra("matplotlib.figure", "plot").Figure((7, 5.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    products = [record.matvecs for record in result.history]
    top.semilogy(products, [max(record.residual, EPS) for record in result.history], "o-")
    bottom.plot(products, [record.fun for record in result.history], "o-")
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
        if result.status == "optimal" and products[-1] < result.matvecs:
            axes.axvspan(products[-1], result.matvecs, color="0.9", label="proof of optimality")
    if result.strong_duality is False:
        bottom.axhline(result.dual_bound, color="C1", linestyle="--", label="dual bound")
    if bottom.get_legend_handles_labels()[0]:
        bottom.legend()
    title = f"{result.status}: value {result.fun:.8g} after {result.matvecs} products"
    top.set(ylabel="relative residual", title=title)
    bottom.set(xlabel="products with A", ylabel="objective")
    bottom.xaxis.get_major_locator().set_params(integer=True)
    figure.savefig(file, format=_format(path), dpi=120)
