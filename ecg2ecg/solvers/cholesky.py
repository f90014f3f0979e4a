"""Batches of ridge systems (G + λI) x = b, without a copy of G and without waiting for the device."""

import torch
from torch import Tensor


def ridge_cholesky(gram: Tensor, ridge: Tensor) -> Tensor:
    """The lower factor, in the memory of `gram`. A failure is not raised: it shows as a bad solution."""
    gram.diagonal(dim1=1, dim2=2).add_(ridge[:, None])
    status = torch.empty(len(gram), dtype=torch.int32, device=gram.device)
    return torch.linalg.cholesky_ex(gram.mT, out=(gram.mT, status))[0]


def solve_factored(factor: Tensor, columns: Tensor) -> Tensor:
    half = torch.linalg.solve_triangular(factor, columns, upper=False)
    return torch.linalg.solve_triangular(factor.mT, half, upper=True)
