"""The kernel contract in plain torch, written to be read. Gradients come from autograd."""

import torch

from relkernels.kernels._reference.discrete import discrete
from relkernels.kernels._reference.log_failure import log_failure
from relkernels.kernels._reference.one_shot import one_shot

__all__ = ["describe", "discrete", "log_failure", "one_shot", "unavailable"]


def unavailable(device: str) -> str | None:
    target = torch.device(device)
    if target.type != "cuda":
        return None
    if not torch.cuda.is_available():
        return "torch finds no CUDA device. Use the CPU, or install a CUDA build of torch."
    if target.index and target.index >= (count := torch.cuda.device_count()):
        return f"torch finds {count} GPU(s), counted from cuda:0. Choose one of those."
    return None


def describe() -> str:
    return f"torch {torch.__version__}"
