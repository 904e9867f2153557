"""The command line's words for the solver's arguments."""

from .._terms import Terms

FLAGS_AS_TERMS = Terms(
    names={
        "tol": "--tol",
        "seed": "--seed",
        "x0": "--x0",
        "max_matvecs": "--max-matvecs",
        "max_memory": "--max-memory",
        "eig_lower_bound": "--eig-lower-bound",
        "certify=False": "--no-certify",
        "Pass certify=True": "Leave out --no-certify",
        'method="alternating"': "--method alternating",
        'method="subspace"': "--method subspace",
        'eigensolver="primme"': "--eigensolver primme",
        "the callback": "a signal",
        "hess": "H",
        "grad": "g",
        "constraints": "B",
        "constraints[0]": "B",
        "bounds has lower > upper": "--lower is above --upper",
        "bounds holds": "--lower and --upper hold",
    },
    lacks=frozenset({"preconditioner", "metric_inverse", "operator"}),
    first_index=1,
)
