"""Batches of ridge systems (G + λI) x = b, without a copy of G and without waiting for the device."""

import torch
from torch import Tensor

_SMALL = 48  # rows


def ridge_cholesky(gram: Tensor, ridge: Tensor) -> Tensor:
    """Return the lower factor, in the memory of `gram`. A failure only shows as a bad solution."""
    gram.diagonal(dim1=1, dim2=2).add_(ridge[:, None])
    status = torch.empty(len(gram), dtype=torch.int32, device=gram.device)
    return torch.linalg.cholesky_ex(gram.mT, out=(gram.mT, status))[0]


def solve_factored(factor: Tensor, columns: Tensor) -> Tensor:
    half = torch.linalg.solve_triangular(factor, columns, upper=False)
    return torch.linalg.solve_triangular(factor.mT, half, upper=True)


def invert_factor(factor: Tensor) -> Tensor:
    """Return the inverse of a lower factor. On the CPU, products of its halves take half the time."""
    size = factor.shape[-1]
    if size <= _SMALL or not factor.is_cpu:
        identity = torch.eye(size, dtype=factor.dtype, device=factor.device)
        return torch.linalg.solve_triangular(factor, identity, upper=False)
    half, inverse = size // 2, torch.zeros_like(factor)
    inverse[:, :half, :half] = top = invert_factor(factor[:, :half, :half])
    inverse[:, half:, half:] = bottom = invert_factor(factor[:, half:, half:])
    inverse[:, half:, :half] = (bottom @ factor[:, half:, :half] @ top).neg_()
    return inverse
