"""A pytest plugin that keeps a quick part of the tests, for .ci/versions.

A library's change breaks a call, whatever its input, so breadth counts for more than depth. Each
test function runs for one of its cases. No file or test is named here, so new ones join unasked.
"""

import importlib.util
import zlib
from collections import defaultdict

import pytest


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    eigensolver = "primme" if importlib.util.find_spec("primme") else "scipy"

    def rank(item):
        """Cases on this environment's default eigensolver come first, in an arbitrary order."""
        case = item.callspec.params if hasattr(item, "callspec") else {}
        return case.get("eigensolver", eigensolver) != eigensolver, zlib.crc32(item.name.encode())

    functions = defaultdict(list)
    for item in items:
        functions[item.nodeid.partition("[")[0]].append(item)
    kept = {min(cases, key=rank) for cases in functions.values()}
    # JAX changes fastest, and each case there tries another of its features.
    kept |= {item for item in items if "jax" in item.name}
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]
