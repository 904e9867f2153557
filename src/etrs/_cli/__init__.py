"""The `etrs` command. Exit codes: 0 solved, 1 not solved, 2 bad input."""

import sys

from .arguments import parse


def main(argv: list[str] | None = None) -> int:
    arguments = parse(sys.argv[1:] if argv is None else argv)
    try:
        return int(arguments.run(arguments))
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print(f"etrs: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("etrs: interrupted", file=sys.stderr)
        return 130
