"""What `read` returns: the values, and what the file says about them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gsbl._errors import InputError
from gsbl._limits import check_size, format_shape
from gsbl._types import Array, Shape

SPACE = "ZYX"
LETTERS = SPACE + "SCTN"


@dataclass(frozen=True, eq=False, repr=False)
class Data(np.lib.mixins.NDArrayOperatorsMixin):
    """The measured values of a file, with what the file says about them.

    ``numpy.asarray(data)`` is the values alone. Indexing and arithmetic give plain arrays.

    Attributes
    ----------
    values : numpy.ndarray, scipy.sparse.csr_array or dask.array.Array
    axes : str or None
        A letter for each axis: X, Y and Z are space (X also runs down a table or along a spectrum),
        S is colour, C channels, coils or columns, T time and N independent slices.
        None if the file does not say.
    spacing : tuple of float or None
        The distance between samples along each space axis, in the array's order.
    unit : str or None
        Of `spacing`.
    affine : numpy.ndarray or None
        4x4, from the space indices in the array's order to RAS coordinates.
    time_step : float or None
        Seconds between frames.
    time : numpy.ndarray or None
        A table's time column (numbers, or dates as they are spelled), or a spectrum's energy axis.
    columns : tuple of str or None
        The header of a table's value columns.
    alpha : numpy.ndarray or None
        A picture's opacity.
    center : tuple of int or None
        The index at which `time` is zero: the centre, if this is an instrument response.
    """

    values: Any
    axes: str | None = None
    spacing: tuple[float, ...] | None = None
    unit: str | None = None
    affine: Array | None = None
    time_step: float | None = None
    time: Array | None = None
    columns: tuple[str, ...] | None = None
    alpha: Array | None = None
    center: tuple[int, ...] | None = None
    _kept: dict[str, Any] = field(default_factory=dict)
    """What a format's reader leaves for its writer, such as a header."""

    @property
    def shape(self) -> Shape:
        return self.values.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    @property
    def channel_axis(self) -> int | None:
        """The axis of colours, or else of channels."""
        return next((self.axes.index(letter) for letter in "SC" if self.axes and letter in self.axes), None)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if isinstance(self.values, np.ndarray):
            return np.array(self.values, dtype, copy=copy)
        check_size(self.shape, self.dtype.itemsize)
        return np.asarray(self.values.toarray() if hasattr(self.values, "toarray") else self.values, dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        def plain(items: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(np.asarray(item) if isinstance(item, Data) else item for item in items)

        if "out" in options:
            options["out"] = plain(options["out"])
        return getattr(ufunc, method)(*plain(inputs), **options)

    def __getitem__(self, index: Any) -> Any:
        return self.values[index]

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        facts = [f"{format_shape(self.shape)} {self.dtype}"]
        if self.axes:
            facts.append(f"axes {self.axes}")
        if self.spacing:
            facts.append(f"spacing {' x '.join(f'{s:.4g}' for s in self.spacing)} {self.unit or ''}".rstrip())
        return f"<{type(self).__name__}: {', '.join(facts)}>"


def space_axes(axes: str) -> list[int]:
    return [index for index, letter in enumerate(axes) if letter in SPACE]


def valid_spacing(steps: Any) -> tuple[float, ...] | None:
    """Files often hold zeros for a voxel size that nobody set."""
    spacing = tuple(float(step) for step in steps)
    return spacing if spacing and all(0 < step < np.inf for step in spacing) else None


def with_axes(data: Data, axes: str) -> Data:
    """`data` with the user's letters in place of the file's."""
    axes = axes.upper()
    single = [letter for letter in axes if letter != "N"]
    if set(axes) - set(LETTERS) or len(set(single)) < len(single) or not space_axes(axes):
        raise InputError(
            f"axes {axes!r} must name each axis once, at least one of them space: "
            "X, Y, Z space, S colour, C channels, T time, N slices"
        )
    if len(axes) != data.ndim:
        raise InputError(
            f"axes {axes!r} name {len(axes)} axes, but the values are {format_shape(data.shape)}; "
            "give one letter for each"
        )
    if axes.endswith("C") and "S" not in axes and data.shape[-1] == 3 and len(space_axes(axes)) > 1:
        axes = axes[:-1] + "S"
    before, after = space_axes(data.axes or ""), space_axes(axes)
    steps = dict(zip(before, data.spacing or (), strict=False))
    return replace(
        data,
        axes=axes,
        spacing=valid_spacing(steps.get(axis, 0) for axis in after),
        affine=data.affine if before == after else None,
    )


def zero_index(axis: Array) -> tuple[int] | None:
    """Where a coordinate axis passes through zero, if it does."""
    nearest = int(np.argmin(np.abs(axis)))
    return (nearest,) if len(axis) > 1 and abs(axis[nearest]) <= abs(axis[1] - axis[0]) / 2 else None
