from gsbl.operators._base import Operator

__all__ = ["Operator"]
