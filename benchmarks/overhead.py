"""The solver's own time: beside GLTR on cheap operators, and beside a costly product."""

import time

from tqdm import tqdm

import etrs
from etrs.gallery import Problem, paper_first_class, shifted_laplacian

from .measure import check, geomean, solve, table, timed
from .peers import gltr_twice

PRODUCT_SECONDS = 0.02
REPEATS = 5


def _share_in_products(p: Problem, certify: bool) -> tuple[int, str]:
    spent = 0.0

    def slow(v):
        nonlocal spent
        start = time.perf_counter()
        image = p.A @ v
        time.sleep(max(0, PRODUCT_SECONDS - (time.perf_counter() - start)))
        spent += time.perf_counter() - start
        return image

    result, seconds = timed(etrs.solve, slow, p.a, p.b, p.c, delta=p.delta, certify=certify)
    check(result, p)
    return result.matvecs, f"{spent / seconds:.1%}"


def run(large: bool) -> list[str]:
    moderate = shifted_laplacian(200)
    problems = {
        "First class, n = 80,000": paper_first_class(80_000),
        "Laplacian, moderate": moderate,
        "Laplacian, nearly hard": shifted_laplacian(200, reach=10),
    }
    rows = []
    for name, p in tqdm(problems.items(), "time against GLTR"):
        proven, proven_seconds = solve(p, repeats=2)
        result, seconds = solve(p, certify=False, repeats=REPEATS)
        peer = min((gltr_twice(p, proven.mu) for _ in range(REPEATS)), key=lambda r: r.seconds)
        assert abs(result.fun - proven.fun) <= 1e-7 * abs(proven.fun)
        assert abs(peer.value - proven.fun) <= 1e-6 * abs(proven.fun)
        times = seconds / peer.seconds, proven_seconds / peer.seconds
        rows.append([name, peer.products, result.matvecs, proven.matvecs, *times])
    rows.append(["Geometric mean", "", "", "", *(geomean(row[j] for row in rows) for j in (4, 5))])
    header = ["Problem", "GLTR's products", "certify=False", "Proven", "Time ÷ GLTR's", "Proven"]

    shares = [
        [name, *_share_in_products(p, False), *_share_in_products(p, True)]
        for name, p in tqdm(
            [
                ("First class", paper_first_class(40_000)),
                ("Laplacian, easy", shifted_laplacian(200, reach=0.4)),
                ("Laplacian, moderate", moderate),
            ],
            "costly products",
        )
    ]
    return [
        table("Cheap sparse operators", header, rows),
        table(
            "Share of the time spent in a 20 ms product, n = 40,000",
            ["Problem", "Products, certify=False", "Share", "Products, proven", "Share"],
            shares,
        ),
    ]
