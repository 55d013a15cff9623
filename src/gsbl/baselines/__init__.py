"""The methods that the paper compares with, on the same operators as `gsbl.bcd`."""

from gsbl.baselines._admm import admm, least_squares
from gsbl.baselines._bayesian import evidence, ias
from gsbl.baselines._result import Result

__all__ = ["Result", "admm", "evidence", "ias", "least_squares"]
