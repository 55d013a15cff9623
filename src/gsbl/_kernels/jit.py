"""How every kernel is compiled, and the notice that the first run gives."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

_FASTMATH = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` without the GIL, cached on disk. Thread it with `threads.split`."""
    options: dict[str, Any] = {
        "nogil": True,
        "fastmath": _FASTMATH,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder to keep a cache in
        return numba.njit(**options)(function)


def part(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` as an inlined piece of kernels, with no way in from Python."""
    inner: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(fastmath=_FASTMATH, error_model="numpy", **inner)(function)


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("gsbl."):
            self.said = True
            print("gsbl: compiling kernels for this machine; later runs reuse them", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
