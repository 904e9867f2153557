"""Products on spectra with outliers, and on a trained network's Hessian, against GLTR."""

from collections.abc import Iterator

import torch
from scipy.sparse.linalg import LinearOperator
from sklearn.datasets import load_digits
from tqdm import tqdm
from workloads import close_outliers, low_rank, network_spectrum

import etrs
from etrs.gallery import Problem

from .measure import solve, table
from .peers import gltr_twice

SIZES = (2000, 10_000, 50_000)
RADII = (1, 10)
SPECTRA = {
    "Rank 40": low_rank,
    "A network's spectrum": network_spectrum,
    "80 close outliers": lambda n: close_outliers(n, 80),
}


def _trained_network() -> tuple[LinearOperator, object]:
    """A and a for a 64-64-10 tanh network on the digits, after 60 steps of Adam."""
    images, labels = map(torch.tensor, load_digits(return_X_y=True))
    torch.manual_seed(0)
    layers = torch.nn.Linear(64, 64), torch.nn.Tanh(), torch.nn.Linear(64, 10)
    model = torch.nn.Sequential(*layers).double()

    def loss() -> torch.Tensor:
        return torch.nn.functional.cross_entropy(model(images / 16), labels)

    adam = torch.optim.Adam(model.parameters(), lr=0.01)
    for _ in range(60):
        adam.zero_grad()
        loss().backward()
        adam.step()
    hessian = etrs.adapters.torch_hessian(loss(), list(model.parameters()))
    return LinearOperator(hessian.shape, hessian.matvec, dtype=float), -hessian.grad


def _problems() -> Iterator[tuple[str, Problem]]:
    for name, make in SPECTRA.items():
        for n in SIZES:
            yield name, make(n)
    A, a = _trained_network()
    for radius in RADII:
        yield f"A network's Hessian, radius {radius}", Problem(A, a, None, None, radius**2)


def run(large: bool) -> list[str]:
    rows = []
    for name, p in tqdm(_problems(), "outliers", len(SPECTRA) * len(SIZES) + len(RADII)):
        proven, unproven = (solve(p, certify=certify)[0] for certify in (True, False))
        peer = gltr_twice(p, proven.mu)
        assert abs(peer.value - proven.fun) <= 1e-6 * abs(proven.fun)
        products = peer.products, unproven.matvecs, proven.matvecs
        rows.append([name, len(p.a), *products, proven.matvecs / peer.products])
    header = ["Problem", "n", "GLTR's products", "certify=False", "Proven", "Proven ÷ GLTR's"]
    return [table("Spectra with outliers", header, rows)]
