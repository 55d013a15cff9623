"""A fitted rule that turns a few summary statistics into a choice."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gsbl._model.bank import fitted
from gsbl._types import Array


@dataclass(frozen=True, eq=False)
class Rule:
    """A sum of hinge functions. Statistics are held to the range that the fit saw."""

    lowest: Array
    highest: Array
    inner: Array
    knees: Array
    outer: Array
    constant: float

    def __call__(self, statistics: Array) -> Array:
        """The last axis of `statistics` is consumed."""
        held = np.clip(np.nan_to_num(statistics), self.lowest, self.highest, dtype=np.float32)
        return np.maximum(held @ self.inner - self.knees, 0) @ self.outer + self.constant

    def given(self, last: Array) -> "Rule":
        """The rule of the first statistics, with the last ones at these values."""
        count = len(self.lowest) - len(last)
        held = np.clip(np.nan_to_num(last), self.lowest[count:], self.highest[count:], dtype=np.float32)
        knees = self.knees - held @ self.inner[count:]
        return Rule(
            self.lowest[:count], self.highest[:count], self.inner[:count], knees, self.outer, self.constant
        )


@cache
def rule_named(name: str) -> Rule:
    return Rule(**fitted(name))
