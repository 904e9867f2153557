"""Tables 1 to 4 of Salahi and Taati's paper, beside its published figures."""

import numpy as np
import reference
from tqdm import tqdm

from etrs.gallery import paper_first_class, paper_second_class

from .measure import solve, table, timed

METHODS = ("subspace", "alternating")
TOL = 1e-13
# By n: the paper's difference from SOCO/SDO, its time and SOCO/SDO's, on a 1.7 GHz laptop.
SMALL = {
    paper_first_class: {
        200: (1.3e-9, 0.76, 8.31),
        300: (3.7e-9, 0.95, 33.38),
        400: (7.1e-9, 1.04, 100.21),
        500: (6.1e-8, 1.08, 430.11),
    },
    paper_second_class: {
        200: (1.3e-10, 0.99, 8.31),
        300: (4.5e-8, 1.1, 5.98),
        400: (9.0e-9, 1.4, 16.81),
        500: (6.1e-8, 1.5, 26.15),
    },
}
# By n: the paper's KKT1, KKT2, KKT3 and time.
LARGE = {
    paper_first_class: {
        10_000: (1.2e-12, 2.3e-12, 1.7e-11, 2.83),
        20_000: (1.3e-8, 3.1e-12, 1.5e-8, 5.12),
        40_000: (7.9e-13, 9.1e-12, 7.1e-9, 11.23),
        60_000: (2.1e-11, 6.5e-12, 6.1e-9, 23.19),
        80_000: (4.3e-9, 2.7e-11, 6.7e-8, 28.60),
    },
    paper_second_class: {
        10_000: (3.1e-12, 4.5e-12, 1.6e-12, 3.58),
        20_000: (3.1e-10, 8.1e-13, 1.5e-11, 7.71),
        40_000: (8.0e-9, 9.1e-13, 7.1e-12, 19.21),
        60_000: (2.8e-10, 7.2e-12, 6.7e-12, 32.42),
        80_000: (4.4e-12, 5.2e-11, 7.1e-12, 47.33),
    },
}
SEEDS = range(10)


def _small(make, large: bool) -> list[list[object]]:
    """Against SOCO/SDO on one instance where it finishes, and the dense reference elsewhere."""
    rows = []
    for n in tqdm([50, *[100] * large, *SMALL[make]], make.__name__):
        published = SMALL[make].get(n)
        exact = reference.optimum if published else reference.relaxation
        figures = []
        for seed in SEEDS if published else [0]:
            p = make(n, density=1e-2, seed=seed)
            value, peer_seconds = timed(exact, p.A.toarray(), *p[1:])
            runs = [solve(p, method=method) for method in METHODS]
            figures.append([[abs(r.fun - value), seconds] for r, seconds in runs])
            # The conic solver can be less accurate than etrs, so it is not the judge.
            optimum = reference.optimum(p.A.toarray(), *p[1:])
            assert all(abs(r.fun - optimum) <= 1e-10 * abs(optimum) for r, _ in runs)
        ours = [f"{error:.0e}, {seconds:.3f} s" for error, seconds in np.mean(figures, axis=0)]
        if published:
            rows.append([n, "dense", *ours, "{:.0e}, {} s (SOCO/SDO {} s)".format(*published)])
        else:
            rows.append([n, f"SOCO/SDO, {peer_seconds:.1f} s", *ours, ""])
    return rows


def _large(make) -> list[list[object]]:
    rows = []
    for n, published in tqdm(LARGE[make].items(), make.__name__):
        figures = []
        for p in (make(n, seed=seed) for seed in SEEDS):
            figures.append([])
            for r, seconds in (solve(p, method=method, tol=TOL) for method in METHODS):
                residual = p.A @ r.x + r.mu * r.x - p.a + r.lam / 2 * p.b
                kkt = np.abs(residual).max(), r.mu * (r.x @ r.x - 1), r.lam * (p.b @ r.x - p.c)
                assert np.abs(kkt).max() < 1e-10
                figures[-1].append([*np.abs(kkt), seconds])
        cells = [*np.mean(figures, axis=0), published]
        rows.append([n, *("{:.0e}, {:.0e}, {:.0e}; {:.2g} s".format(*cell) for cell in cells)])
    return rows


def run(large: bool) -> list[str]:
    tables = []
    for number, name, make in ((1, "first", paper_first_class), (3, "second", paper_second_class)):
        title = f"Table {number}, {name} class: difference in the value, and time"
        tables.append(table(title, ["n", "Reference", *METHODS, "Paper"], _small(make, large)))
        title = f"Table {number + 1}, {name} class: KKT1, KKT2, KKT3, and time"
        tables.append(table(title, ["n", *METHODS, "Paper"], _large(make)))
    return tables
