"""`on_device=True` with PyTorch's tensors on the CPU, against the host's path. There is no GPU."""

import time

import boxes
import numpy as np
import scipy.sparse
import torch
import workloads
from devices import rerouted
from scipy.optimize import LinearConstraint

import etrs
from etrs import gallery

from .measure import geomean, table

# Products vary with the random vectors, which differ between the libraries.
SEEDS = range(3)


def _posed(p, **options):
    return lambda **more: etrs.solve(p.A.dot, p.a, p.b, p.c, delta=p.delta, **options, **more)


def _cases():
    grid = gallery.shifted_laplacian(60)
    n, rng = len(grid.a), np.random.default_rng(0)
    rows = LinearConstraint(rng.standard_normal((4, n)), [0.1, -np.inf, -np.inf, -1], 0.1)
    weights, d = rng.uniform(1, 4, n), np.geomspace(1e-4, 1, n)
    G = scipy.sparse.random_array((2 * n, n), density=5 / n, random_state=0, format="csr")
    data, rough = rng.standard_normal(2 * n), weights / d
    graded = workloads.with_multiplier(d, workloads.direction(n, 1), 1e-4)
    yield "The paper's first class", _posed(gallery.paper_first_class(5000, density=1e-3))
    yield "The paper's second class", _posed(gallery.paper_second_class(5000, density=1e-3))
    yield "Laplacian", _posed(grid)
    yield "Laplacian, long vectors", _posed(gallery.shifted_laplacian(200))
    yield "Nearly the hard case", _posed(gallery.shifted_laplacian(60, reach=10))
    yield "A duality gap", _posed(gallery.potential_well(40))
    yield "A network's spectrum", _posed(workloads.network_spectrum(n))
    yield "Four rows", _posed(grid, constraints=rows)
    yield "A diagonal metric", _posed(grid, metric=lambda v: weights * v)
    yield "A full metric", _posed(grid, metric=lambda v: grid.A @ v + 3 * v)
    yield "A preconditioner", _posed(graded, preconditioner=lambda v: rough * v)
    yield "On the sphere", _posed(grid, on_sphere=True)
    yield "Bounds, deblurring", boxes.blurred(48, "stars", 0.7).solve
    yield "Bounds, indefinite", boxes.phases(48, 3).solve
    yield "Least squares", lambda **more: etrs.solve_least_squares(G, data, radius=20, **more)


def _products(name, solve):
    host = [solve(seed=seed) for seed in SEEDS]
    with rerouted("torch"):
        device = [solve(seed=seed) for seed in SEEDS]
    assert {result.status for result in host + device} == {"optimal"}, name
    theirs, ours = (sum(result.matvecs for result in side) / len(SEEDS) for side in (host, device))
    difference = max(abs(result.fun / host[0].fun - 1) for result in device)
    return [name, host[0].x.size, difference, theirs, ours, ours / theirs]


def network():
    """The Hessian of a float32 classifier's loss on a batch of 128."""
    with torch.random.fork_rng():
        torch.manual_seed(0)
        layers = [torch.nn.Linear(*sizes) for sizes in ((784, 1100), (1100, 1024), (1024, 10))]
        images, labels = torch.randn(128, 784), torch.randint(10, (128,))
    model = torch.nn.Sequential(layers[0], torch.nn.Tanh(), layers[1], torch.nn.Tanh(), layers[2])
    loss = torch.nn.functional.cross_entropy(model(images), labels)
    return etrs.adapters.torch_hessian(loss, model.parameters())


def _step(hessian, grad, clock, **options):
    """The result, the seconds, and the share of them that is not in products."""
    inside = 0.0

    def product(v):
        nonlocal inside
        start = clock()
        image = hessian.matvec(v)
        inside += clock() - start
        return image

    start = clock()
    result = etrs.solve_step(product, grad, **options)
    seconds = clock() - start
    assert result.success, result.message
    return result, seconds, 1 - inside / seconds


def _times(clock=time.perf_counter, repeats=2):
    hessian = network()
    sides = (hessian.grad, False), (torch.asarray(hessian.grad), True)
    for radius, certify in ((0.1, True), (1.0, True), (1.0, False)):
        options = {"radius": radius, "certify": certify}
        runs = [
            [_step(hessian, grad, clock, on_device=flag, **options) for grad, flag in sides]
            for _ in range(repeats)
        ]
        host, device = (min(side, key=lambda run: run[1]) for side in zip(*runs, strict=True))
        assert abs(device[0].fun / host[0].fun - 1) < 1e-4
        products, shares = (host[0].matvecs, device[0].matvecs), (host[2], device[2])
        yield [len(hessian.grad), radius, str(certify), *products, *shares, device[1] / host[1]]


def run(large: bool) -> list[str]:
    rows = [_products(*case) for case in _cases()]
    rows.append(["Geometric mean", *[""] * 4, geomean(row[-1] for row in rows)])
    header = ["Problem", "n", "Relative difference in fun", "Host", "Device", "Ratio"]
    network = ["n", "Radius", "certify", "Host's products", "Device's"]
    network += ["Host's own share of the time", "Device's", "Time ratio"]
    return [
        table("Products on a device", header, rows),
        table("A network's Hessian, with tensors on the CPU", network, _times()),
    ]
