"""A regular sample of a large array, for statistics that need no more."""

from gsbl._types import Array


def thinned(values: Array, limit: int) -> Array:
    """Fewer than `limit` entries. The step is odd, so that it does not keep to the even columns."""
    return values.ravel()[:: 1 + 2 * (values.size // limit)]
