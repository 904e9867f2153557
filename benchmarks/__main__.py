"""Run the benchmarks, and write their tables and plots to benchmarks/results.

`python -m benchmarks campaign` checks answers on random problems instead: see its --help.
"""

import argparse
import importlib
import os
import platform
import sys
from importlib.metadata import version

from . import campaign
from .measure import RESULTS

SECTIONS = (
    "cutest",
    "constraints",
    "equalities",
    "bounds",
    "interior",
    "least_squares",
    "misfit",
    "outliers",
    "metric",
    "device",
    "overhead",
    "short_solves",
    "per_product",
    "pde",
    "scaling",
    "optimisation",
    "optimisation_fits",
    "optimisation_constrained",
    "optimisation_large",
    "paper",
    "reading",
)


def main() -> None:
    if sys.argv[1:2] == ["campaign"]:
        sys.exit(campaign.main(sys.argv[2:]))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--large", action="store_true", help="add the largest sizes")
    arguments = parser.parse_args()
    RESULTS.mkdir(exist_ok=True)
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "galahad-optrove")
    )
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {libraries}\n")
    for name in arguments.only:
        tables = "\n".join(importlib.import_module(f"benchmarks.{name}").run(arguments.large))
        (RESULTS / f"{name}.md").write_text(tables, encoding="utf-8")
        print(tables, flush=True)
    print(f"The tables and plots are in {RESULTS}.")


if __name__ == "__main__":
    main()
