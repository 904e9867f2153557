"""The public surface. Programs depend on it, so nothing here may be removed or changed."""

import dataclasses
import inspect
import subprocess
import sys
import typing
from importlib.resources import files

import pytest

import etrs

OPTIONS = (
    "tol=None, max_matvecs=100000, method='subspace', eigensolver='auto', preconditioner=None, "
    "metric=None, metric_inverse=None, certify=True, eig_lower_bound=None, seed=0, callback=None, "
    "progress=False, max_memory=None, on_device=False"
)
SET = "x0=None, constraints=None, bounds=None, on_sphere=False"
DATA = f"a, b=None, c=None, *, delta=None, radius=None, {SET}"
SIGNATURES = {
    etrs.solve: f"(A, {DATA}, {OPTIONS})",
    etrs.solve_step: f"(hess, grad, b=None, c=None, *, radius, {SET}, {OPTIONS})",
    etrs.solve_least_squares: (
        f"(G, d, b=None, c=None, *, radius=None, misfit=None, center=None, {SET}, {OPTIONS})"
    ),
    etrs.Solver: f"(A, *, {OPTIONS})",
    etrs.Solver.solve: f"(self, {DATA}, tol=None, max_matvecs=None, certify=None)",
    etrs.BorderedOperator.__init__: "(self, A, a, b=None, t=0.0, lam=0.0)",
    etrs.minimize: (
        "(fun, x0, args=(), *, jac=None, hess=None, hessp=None, bounds=None, constraints=(), "
        "callback=None, tol=None, gtol=None, maxiter=None, initial_trust_radius=1.0, "
        "max_trust_radius=10000000000.0, disp=False, eigensolver='auto', preconditioner=None, "
        "seed=0, return_all=False, **unknown)"
    ),
    etrs.adapters.torch_hessian: "(loss, parameters)",
    etrs.adapters.jax_hessian: "(fun, params, *args)",
    etrs.adapters.mpi_run: "(operator, task, *, partition)",
    etrs.gallery.paper_first_class: "(n, *, density=0.0001, multiplicity=2, seed=0)",
    etrs.gallery.paper_second_class: "(n, *, density=0.0001, seed=0)",
    etrs.gallery.shifted_laplacian: "(side, *, reach=1.0, seed=0)",
    etrs.gallery.potential_well: "(side, *, volume=0.2)",
}


def public(thing):
    return " ".join(name for name in sorted(dir(thing)) if not name.startswith("_"))


def test_names():
    assert public(etrs) == " ".join(etrs.__all__)
    assert public(etrs) == (
        "BorderedOperator InfeasibleError Result Solver Status adapters gallery minimize solve "
        "solve_least_squares solve_step"
    )
    assert public(etrs.Solver) == "solve"
    assert public(etrs.adapters) == "Hessian jax_hessian mpi_run torch_hessian"
    assert public(etrs.adapters.Hessian) == "flatten matvec shape unflatten"
    assert " ".join(etrs.gallery.__all__) == (
        "Problem paper_first_class paper_second_class potential_well shifted_laplacian"
    )
    assert etrs.gallery.Problem._fields == ("A", "a", "b", "c", "delta")
    assert " ".join(etrs.Status) == "optimal uncertified max_matvecs stalled stopped"


@pytest.mark.parametrize("name", ["scipy", "davidson"])
def test_an_eigensolver_is_chosen_by_name(name):
    result = etrs.solve([[1, 0], [0, -1]], [0, 1], radius=1, eigensolver=name)
    assert (result.eigensolver, result.fun) == (name, pytest.approx(-3))


def test_fields():
    def names(instance):
        return " ".join(field.name for field in dataclasses.fields(instance))

    result = etrs.solve([[1]], [1], radius=1)
    assert names(result) == (
        "x fun mu lam status success message case strong_duality dual_bound kkt matvecs "
        "iterations eigensolver history lower_bound multipliers bound_multipliers metric_matvecs"
    )
    assert names(result.history[0]) == "iteration matvecs fun residual mu lam"
    assert result.kkt._fields == ("kkt1", "kkt2", "kkt3")


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__qualname__)
def test_signatures(function):
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    assert str(bare) == SIGNATURES[function]


@pytest.mark.parametrize(
    "function",
    [
        etrs.solve,
        etrs.solve_step,
        etrs.solve_least_squares,
        etrs.Solver.__init__,
        etrs.Solver.solve,
    ],
)
def test_every_argument_has_a_real_type(function):
    hints = typing.get_type_hints(function)
    assert set(inspect.signature(function).parameters) - {"self"} <= set(hints)
    assert typing.Any not in hints.values()


def test_import_is_light():
    heavy = "primme pylops tqdm threadpoolctl matplotlib torch jax mpi4py scipy.optimize"
    heavy += " array_api_compat"
    code = f"import etrs, sys; print(*(set({heavy.split()}) & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_types_are_shipped():
    assert files("etrs").joinpath("py.typed").is_file()
