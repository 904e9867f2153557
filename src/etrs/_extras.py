"""Import an optional library, or say which extra supplies it."""

import importlib
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module} ({error}). It comes with the extra etrs[{extra}]: run "
            f'`pip install ".[{extra}]"` in a clone of etrs.'
        ) from error
