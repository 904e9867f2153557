"""The `etrs` command."""

import signal
import sys

from .arguments import parse

_LESS_MEMORY = (
    "Give a --max-memory that is below the free memory, store large matrices in a sparse format, "
    "or use a machine with more."
)


def main(argv: list[str] | None = None) -> int:
    arguments = parse(sys.argv[1:] if argv is None else argv)
    try:
        return int(arguments.run(arguments))
    except MemoryError as error:
        cause = f" ({error})" if str(error) else ""
        print(f"etrs: error: out of memory{cause}. {_LESS_MEMORY}", file=sys.stderr)
        return 2
    except (ValueError, TypeError, OSError, ImportError) as error:
        print(f"etrs: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interrupt:
        print("etrs: interrupted", file=sys.stderr)
        return 128 + getattr(interrupt, "number", signal.SIGINT)
