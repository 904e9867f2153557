"""Put the solver's messages, which speak of Python's arguments, in the command line's terms."""

import re

_OPTION = re.compile(
    r"(?:\ban? )?`?(?<![\w-])(max_matvecs|max_memory|eig_lower_bound|tol|seed)\b`?"
)
_CHOICE = re.compile(r'\b(method|eigensolver)="(\w+)"')
_PHRASES = {
    "Pass certify=True": "Leave out --no-certify",
    "certify=False": "--no-certify",
    "by the callback": "by a signal",
    'Use "subspace"': "Use --method subspace",
    "constraints has": "B has",
    "bounds has lower > upper": "--lower is above --upper",
    "bounds holds": "--lower and --upper hold",
    "bounds limits": "--lower and --upper limit",
    "another x0": "another --x0",
}
_ROWS = re.compile(r"(?<=\w )([\d, ]+) of constraints\[0\]")
_ENTRY = re.compile(r"(--upper (?:at|hold) entry )(\d+)")
_STEP_FORM = {"hess": "H", "grad": "g"}
# What only a Python program can supply: first as an item in a list, then anywhere in a sentence.
_ITEM = r"an? (?:\w+ ){0,2}(?:preconditioner|operator)\b"
_BEFORE_ANOTHER = re.compile(rf"{_ITEM}(?:, or|,| or) (?=an? |--)")
_LAST = re.compile(rf"(?:,? or|,)(?: pass| use)? {_ITEM}(?=[.,;])")
_PYTHON_ONLY = re.compile(
    r"precondition|metric_inverse|callback|Solver|\b(?:accurate|exact) operator|certify="
)


def in_flags(message: str) -> str:
    """Options become flags, and advice that no flag can follow is left out."""
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    message = _OPTION.sub(lambda option: "--" + option[1].replace("_", "-"), message)
    message = _CHOICE.sub(r"--\1 \2", message)
    message = _ROWS.sub(_rows_of_b, message)
    message = _ENTRY.sub(lambda entry: f"{entry[1]}{int(entry[2]) + 1}", message)  # from 1
    message = re.sub(r"\b(hess|grad)\b", lambda name: _STEP_FORM[name[1]], message)
    finding, *advice = re.split(r"(?<=\.) ", _LAST.sub("", _BEFORE_ANOTHER.sub("", message)))
    return " ".join(
        [finding, *(sentence for sentence in advice if not _PYTHON_ONLY.search(sentence))]
    )


def _rows_of_b(rows: re.Match[str]) -> str:
    """The rows of a file count from 1."""
    return ", ".join(str(int(row) + 1) for row in rows[1].split(",")) + " of B"
