"""Hessian-vector products from PyTorch."""

import contextlib
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._extras import import_extra
from .._linalg.device import IN_PRODUCT
from ._hessian import Hessian, check_precision
from ._symmetry import Symmetry, measure_symmetry

_ATTENTION = (
    "Fused attention is the cause: compute the loss inside "
    "`with sdpa_kernel(SDPBackend.MATH):`, both from torch.nn.attention."
)
_OTHER = "Compute it without that operation, or from simpler ones."
_WEIGHT_NORM = (
    "The likely cause is weight_norm, whose fused kernel has a wrong second derivative. Compute "
    "the weight as `g * v / torch.norm_except_dim(v)` instead, or fold g and v into one weight "
    "with torch.nn.utils.parametrize.remove_parametrizations."
)
_HIDDEN_TERM = (
    "The likely cause is a custom function or a fused kernel whose backward hides some of its "
    "terms from autograd. torch.autograd.gradgradcheck finds it. Write it in plain operations."
)
# A product's relative error is about 1e-7 in float32, and above this in half precision (empirical).
_HALF_PRECISION_NOISE = 1e-4
# Keeps the test's random vectors apart from any that a user draws.
_SEED = 0x73796D6D
# PyTorch's words for a graph that can no longer be used, and ours.
_SPENT_GRAPH = {
    "graph a second time": (
        "loss's graph has been freed, as loss.backward() does. Use the Hessian's grad instead of "
        "that call, pass it retain_graph=True, or compute the loss again."
    ),
    "modified by an inplace operation": (
        "a tensor that loss depends on has been changed in place, as optimizer.step() does. "
        "Finish the solve before you change the parameters, or compute the loss again."
    ),
}


def torch_hessian(loss: Any, parameters: Iterable[Any]) -> Hessian:
    """The Hessian of a scalar tensor `loss` with respect to `parameters`.

    The gradient's graph is built once, and each product is one backward pass through it. So finish
    the solve before you change the parameters. Those that need no gradient take no part, and get a
    zero step, as does a tensor's second place in the list. `flatten` and `unflatten` work on lists
    with one tensor for each parameter.

    Raises:
        ValueError: The loss uses none of the parameters, a part of it has no second derivative, or
            the Hessian is not symmetric. Two products test that.
    """
    return _TorchHessian(import_extra("torch", "torch"), loss, parameters)


class _TorchHessian(Hessian):
    """A Hessian whose products come from PyTorch."""

    def __init__(self, torch: Any, loss: Any, parameters: Any) -> None:
        from ._torch_functions import checking_functions, nodes_behind

        self._torch = torch
        self._all: list[Any] = [parameters] if torch.is_tensor(parameters) else list(parameters)
        if not all(map(torch.is_tensor, self._all)):
            raise TypeError("parameters must be tensors, such as model.parameters()")
        if not (torch.is_tensor(loss) and loss.numel() == 1 and loss.requires_grad):
            raise ValueError("loss must be a scalar tensor computed from the parameters")
        first: dict[int, int] = {}  # a tied weight may be listed more than once
        self._is_free = [
            p.requires_grad and first.setdefault(id(p), i) == i for i, p in enumerate(self._all)
        ]
        self._free = list(compress(self._all, self._is_free))
        single = check_precision([t.dtype for t in self._free], "parameters")
        if len(devices := sorted({str(p.device) for p in self._free})) > 1:
            raise ValueError(
                f"parameters are on several devices: {', '.join(devices)}. Move the model to one "
                "with model.to(device), or pass only the parameters that are on one."
            )
        self._dtype = torch.float32 if single or loss.dtype != torch.float64 else torch.float64
        sources = (getattr(node, "variable", None) for p in self._free for node in nodes_behind(p))
        if any(id(source) in first for source in sources):
            raise ValueError("one of parameters is computed from another; list only its source")
        with _explaining_spent_graph(), torch.enable_grad(), checking_functions(loss):
            parts = self._derivative(loss, None, create_graph=True)
            self._gradient = self._joined(parts)
        if all(part is None for part in parts):
            raise ValueError("loss uses none of the parameters; are they another model's?")
        self.value = float(loss.detach())
        self._device_array = self._gradient.detach()  # shows `on_device` where to work
        self.grad = self._device_array.cpu().numpy().astype(np.float64)
        self._check_products(loss)

    def _check_products(self, loss: Any) -> None:
        """Only a product finds a second derivative that PyTorch lacks, or has wrong."""
        from ._torch_functions import nodes_behind

        try:
            symmetry = self._measure_symmetry()
        except RuntimeError as error:
            if not re.search("not (implemented|supported)|twice", str(error)):
                raise
            cure = _ATTENTION if re.search("attention", str(error), re.I) else _OTHER
            raise ValueError(f"loss has no second derivative ({error}). {cure}") from error
        if symmetry.is_broken:
            fused = any("WeightNorm" in node.name() for node in nodes_behind(loss))
            raise ValueError(
                "PyTorch's Hessian of loss is wrong: it is not symmetric, by about "
                f"{symmetry.asymmetry:.0e} of its norm. "
                + (_WEIGHT_NORM if fused else _HIDDEN_TERM)
            )
        if symmetry.noise > _HALF_PRECISION_NOISE:
            warnings.warn(
                f"Products with this Hessian are off by about {symmetry.noise:.0e}, as in half "
                "precision, so a solve may stall. Use float32 for the Hessian: compute the loss "
                "outside torch.autocast, and without TF32.",
                stacklevel=4,
            )

    def _measure_symmetry(self) -> Symmetry:
        torch, like = self._torch, self._gradient
        device = "cpu" if like.is_mps else like.device  # Apple's GPUs have no float64
        generator = torch.Generator(device).manual_seed(_SEED)
        u, v = torch.randn(
            2, len(like), generator=generator, dtype=torch.float32, device=device
        ).double()
        eps = torch.finfo(self._dtype).eps
        return measure_symmetry(lambda w: self._product(w).to(device).double(), u, v, eps)

    def matvec(self, v: ArrayLike) -> Any:
        product = self._product(v)
        return product if IN_PRODUCT.get() and self._torch.is_tensor(v) else product.cpu().numpy()

    def flatten(self, tree: Any) -> NDArray[np.float64]:
        tensors = [tree] if self._torch.is_tensor(tree) else list(tree)
        if len(tensors) == len(self._all):
            tensors = list(compress(tensors, self._is_free))
        if len(tensors) != len(self._free) or any(
            t is not None and t.shape != p.shape for t, p in zip(tensors, self._free, strict=True)
        ):
            raise ValueError("tree must hold one tensor for each parameter, in its shape")
        return np.array(self._joined(tensors).detach().cpu().numpy(), dtype=np.float64)

    def unflatten(self, v: ArrayLike) -> list[Any]:
        pieces = iter(self._tensor(v).split([p.numel() for p in self._free]))
        return [
            next(pieces).to(p.dtype, copy=True).reshape(p.shape) if free else p.new_zeros(p.shape)
            for p, free in zip(self._all, self._is_free, strict=True)
        ]

    def _product(self, v: Any) -> Any:
        weights = self._tensor(v)
        if not self._gradient.requires_grad:  # the loss is linear
            return self._torch.zeros_like(weights, dtype=self._dtype)
        with _explaining_spent_graph():
            parts = self._derivative(self._gradient, weights, create_graph=False)
        return self._joined(parts).to(self._dtype)

    def _tensor(self, v: Any) -> Any:
        """v as a new flat tensor like the gradient. A good tensor does not visit the host."""
        torch, like = self._torch, self._gradient
        if torch.is_tensor(v) and v.is_floating_point() and v.numel() == like.numel():
            return v.detach().to_dense().reshape(-1).to(like.device, like.dtype, copy=True)
        return like.new_tensor(self._checked(v).copy())

    def _derivative(self, output: Any, weights: Any, create_graph: bool) -> Any:
        return self._torch.autograd.grad(
            output,
            self._free,
            weights,
            retain_graph=True,
            create_graph=create_graph,
            allow_unused=True,
        )

    def _joined(self, parts: Iterable[Any]) -> Any:
        """One flat tensor. PyTorch gives None for a derivative that is zero."""
        pairs = zip(parts, self._free, strict=True)
        return self._torch.cat(
            [p.new_zeros(p.numel()) if t is None else t.to_dense().reshape(-1) for t, p in pairs]
        )


@contextlib.contextmanager
def _explaining_spent_graph() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:  # `checking_functions` quotes it in a ValueError
        for symptom, message in _SPENT_GRAPH.items():
            if symptom in str(error):
                raise RuntimeError(message) from error
        raise
