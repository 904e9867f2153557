"""Operators from other libraries. Each library is imported only when its adapter is called."""

from ._hessian import Hessian
from ._jax import jax_hessian
from ._mpi import mpi_run
from ._torch import torch_hessian

__all__ = ["Hessian", "jax_hessian", "mpi_run", "torch_hessian"]
