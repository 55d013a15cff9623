"""Linear operators on shaped arrays, for F and R. Each has an exact adjoint."""

from gsbl.operators._adapters import as_operator
from gsbl.operators._base import Operator
from gsbl.operators._blocks import BlockDiagonal, PerChannel, Stack
from gsbl.operators._blur import Blur
from gsbl.operators._difference import Difference
from gsbl.operators._dottest import dottest
from gsbl.operators._identity import Identity
from gsbl.operators._kronecker import Kronecker
from gsbl.operators._mask import Mask
from gsbl.operators._matrix import Matrix

__all__ = [
    "BlockDiagonal",
    "Blur",
    "Difference",
    "Identity",
    "Kronecker",
    "Mask",
    "Matrix",
    "Operator",
    "PerChannel",
    "Stack",
    "as_operator",
    "dottest",
]
