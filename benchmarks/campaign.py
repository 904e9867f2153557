"""Solve many degenerate random problems, and check each against the dense reference.

python -m benchmarks.campaign [COUNT] [FIRST_SEED]
"""

import collections
import multiprocessing
import signal
import sys

import threadpoolctl
from degenerate import solve_and_check
from tqdm import tqdm

SECONDS = 60  # a solve that takes longer counts as a hang
METHODS = ("subspace", "subspace", "alternating")
EIGENSOLVERS = ("primme", "scipy")


def _hang(*_: object) -> None:
    raise TimeoutError


def outcome(seed: int) -> tuple[int, str, int]:
    """The seed, the status or the failed check, and the products."""
    signal.signal(signal.SIGALRM, _hang)
    signal.alarm(SECONDS)
    try:
        result = solve_and_check(seed, method=METHODS[seed % 3], eigensolver=EIGENSOLVERS[seed % 2])
    except Exception as error:
        return seed, f"FAILED {error!r}", 0
    finally:
        signal.alarm(0)
    return seed, result.status if result.success else result.message, result.matvecs


def main(count: int = 20_000, first: int = 0) -> int:
    tally: collections.Counter[str] = collections.Counter()
    most = (0, 0)
    with multiprocessing.Pool(initializer=threadpoolctl.threadpool_limits, initargs=(1,)) as pool:
        outcomes = pool.imap_unordered(outcome, range(first, first + count), chunksize=20)
        for seed, verdict, products in tqdm(outcomes, total=count, disable=None):
            most = max(most, (products, seed))
            tally[verdict.split()[0]] += 1
            if verdict != "optimal":
                tqdm.write(f"seed {seed}: {verdict}")
    print(f"{dict(tally)}; at most {most[0]} products (seed {most[1]})")
    return int(tally["optimal"] != count)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
