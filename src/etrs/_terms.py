"""What the caller calls the arguments, so that a message is written in the caller's own terms.

By default they are Python's. The command line has flags for some, and lacks others altogether.
"""

import contextlib
import contextvars
from collections.abc import Iterator, Mapping
from typing import NamedTuple


class Terms(NamedTuple):
    """One interface's words."""

    names: Mapping[str, str]  # for Python's, where they differ
    lacks: frozenset[str]  # arguments that it cannot pass, and so must not be advised to
    first_index: int  # of rows and entries


_PYTHON = Terms({}, frozenset(), 0)
_CURRENT = contextvars.ContextVar("terms", default=_PYTHON)


@contextlib.contextmanager
def speaking_in(terms: Terms) -> Iterator[None]:
    token = _CURRENT.set(terms)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def term(name: str) -> str:
    """The caller's words for an argument, or for an argument with its value."""
    return _CURRENT.get().names.get(name, name)


def can_pass(name: str) -> bool:
    return name not in _CURRENT.get().lacks


def index(i: int) -> int:
    """An index as the caller counts."""
    return i + _CURRENT.get().first_index
