import importlib
import os

import pytest


def require(module):
    """Import an optional library. Where ETRS_TEST_ALL is set, its absence fails the test."""
    if os.environ.get("ETRS_TEST_ALL"):
        return importlib.import_module(module)
    return pytest.importorskip(module)
