"""Solve many seeded random problems, and check each against a reference.

With a COUNT of 1, it describes that seed's problem and lets a failure's traceback through.
"""

import argparse
import collections
import functools
import logging
import multiprocessing
import signal
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import bounded
import constrained
import degenerate
import gaps
import hard_bounds
import ill_conditioned
import inexact
import sparse_equalities
import threadpoolctl
from tqdm import tqdm

import etrs
from etrs._ball import inner

from .measure import table

SECONDS = 60  # a seed that takes longer counts as a hang
METHODS = ("subspace", "subspace", "alternating")
EIGENSOLVERS = ("primme", "scipy")
FAILED = "FAILED"


class Generator(NamedTuple):
    solve_and_check: Callable[[int], list[etrs.Result]]
    group: Callable[[int], str]
    describe: Callable[[int], object]
    must_succeed: bool  # whether an honest failure counts against the solver
    no_result: str = ""  # what a seed without any result means


def _options(seed: int) -> dict[str, str]:
    return {"method": METHODS[seed % 3], "eigensolver": EIGENSOLVERS[seed % 2]}


GENERATORS = {
    "degenerate": Generator(
        lambda seed: [degenerate.solve_and_check(seed, **_options(seed))],
        lambda seed: _options(seed)["method"],
        _options,
        must_succeed=True,
    ),
    "ill-conditioned": Generator(
        ill_conditioned.solve_and_check,
        ill_conditioned.spectrum_of,
        lambda seed: ill_conditioned.generate(seed).recipe,
        must_succeed=False,
        no_result="metric refused",
    ),
    "inexact": Generator(
        inexact.solve_and_check,
        inexact.family_of,
        lambda seed: inexact.generate(seed).recipe,
        must_succeed=False,
    ),
    "constrained": Generator(
        constrained.solve_and_check,
        constrained.shape_of,
        lambda seed: constrained.generate(seed).recipe,
        must_succeed=True,
        no_result="infeasible",
    ),
    "equalities": Generator(
        sparse_equalities.solve_and_check,
        sparse_equalities.family_of,
        lambda seed: sparse_equalities.generate(seed).recipe,
        must_succeed=True,
        no_result="infeasible",
    ),
    "gaps": Generator(
        gaps.solve_and_check,
        gaps.kind_of,
        lambda seed: gaps.generate(seed).recipe,
        must_succeed=False,
    ),
    "bounded": Generator(
        bounded.solve_and_check,
        bounded.spectrum_of,
        lambda seed: bounded.generate(seed).recipe,
        must_succeed=True,
        no_result="infeasible",
    ),
    "hard-bounds": Generator(
        hard_bounds.solve_and_check,
        hard_bounds.family_of,
        lambda seed: hard_bounds.generate(seed).recipe,
        must_succeed=False,
        no_result="infeasible",
    ),
}


class Outcome(NamedTuple):
    seed: int
    solves: list[tuple[str, int]]  # each one's status and products
    fault: str
    seconds: float


def _set_up(long: bool) -> None:
    threadpoolctl.threadpool_limits(1)
    if long:
        inner.LARGE = 0


def _hang(*_: object) -> None:
    raise TimeoutError


def outcome(name: str, seed: int) -> Outcome:
    generator, start = GENERATORS[name], time.process_time()
    signal.signal(signal.SIGALRM, _hang)
    signal.alarm(SECONDS)
    try:
        results = generator.solve_and_check(seed)
        solves = [(str(r.status), r.matvecs) for r in results] or [(generator.no_result, 0)]
        fault = " ".join(r.message for r in results if generator.must_succeed and not r.success)
    except Exception as error:
        solves, fault = [(FAILED, 0)], repr(error)
    finally:
        signal.alarm(0)
    return Outcome(seed, solves, fault, time.process_time() - start)


def _summary(name: str, outcomes: list[Outcome]) -> str:
    groups = collections.defaultdict(list)
    for o in sorted(outcomes):
        groups[GENERATORS[name].group(o.seed)] += o.solves
    groups["all"] = [solve for o in outcomes for solve in o.solves]
    statuses = [s for s, _ in collections.Counter(s for s, _ in groups["all"]).most_common()]
    rows = []
    for group, solves in groups.items():
        tally = collections.Counter(status for status, _ in solves)
        shares = [f"{tally[status] / len(solves):.1%}" for status in statuses]
        rows.append([group, len(solves), *shares, sum(products for _, products in solves)])
    products, costliest = max((products, o.seed) for o in outcomes for _, products in o.solves)
    slowest = max(outcomes, key=lambda o: o.seconds)
    return (
        f"{table(name, ['Group', 'Solves', *statuses, 'Products'], rows)}\n"
        f"{sum(bool(o.fault) for o in outcomes)} of {len(outcomes)} seeds failed. "
        f"At most {products} products (seed {costliest}) and {slowest.seconds:.1f} s "
        f"(seed {slowest.seed}); {sum(o.seconds for o in outcomes):.0f} CPU seconds in all."
    )


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks campaign", description=__doc__)
    parser.add_argument("count", metavar="COUNT", type=int, nargs="?", default=20_000)
    parser.add_argument("first", metavar="FIRST_SEED", type=int, nargs="?", default=0)
    parser.add_argument("-g", "--generator", choices=GENERATORS, default="degenerate")
    parser.add_argument("-j", "--jobs", type=int, help="processes; one for each core by default")
    parser.add_argument("--long", action="store_true", help="iterate as if the vectors were long")
    arguments = parser.parse_args(argv)
    name, first, count = arguments.generator, arguments.first, arguments.count
    generator = GENERATORS[name]
    _set_up(arguments.long)  # as in the pool, so that a seed gives the same bits
    if count == 1:
        print(generator.describe(first), flush=True)
        results = generator.solve_and_check(first)
        print("\n".join(f"{r}\n{r.message}" for r in results) or generator.no_result)
        return int(generator.must_succeed and not all(r.success for r in results))

    outcomes = []
    logging.getLogger("etrs").setLevel(logging.ERROR)  # long proofs are expected here
    with multiprocessing.Pool(arguments.jobs, _set_up, (arguments.long,)) as pool:
        running = pool.imap_unordered(functools.partial(outcome, name), range(first, first + count))
        for o in tqdm(running, total=count, disable=None):
            outcomes.append(o)
            if o.fault:
                tqdm.write(f"seed {o.seed}: {o.fault} [{generator.describe(o.seed)}]")
    print(_summary(name, outcomes))
    return int(any(o.fault for o in outcomes))


if __name__ == "__main__":
    sys.exit(main())
