"""The one bridge from a kernel's value and gradient to autograd."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

# Maps points (b, q, d), and whether a gradient is wanted, to values (b,) and gradients (b, q, d).
Kernel = Callable[[Tensor, bool], tuple[Tensor, Tensor | None]]


def differentiable(kernel: Kernel, points: Tensor) -> Tensor:
    return _Value.apply(points, kernel, torch.is_grad_enabled() and points.requires_grad)


class _Value(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, points: Tensor, kernel: Kernel, wanted: bool) -> Tensor:
        value, gradient = kernel(points.detach(), wanted)
        ctx.save_for_backward(points, gradient)
        return value

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor, None, None]:
        points, gradient = ctx.saved_tensors
        if torch.is_grad_enabled():
            gradient = _Gradient.apply(points, gradient)
        return outer[0].reshape(-1, 1, 1) * gradient, None, None


class _Gradient(torch.autograd.Function):
    """Ties a gradient to its points. `once_differentiable` would let it pass for a constant."""

    @staticmethod
    def forward(ctx: Any, points: Tensor, gradient: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> None:
        raise RuntimeError(
            "relkernels has no second derivative: its kernels give values and gradients alone. "
            "Use a first-order optimizer, or finite differences of the gradient."
        )
