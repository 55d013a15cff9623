"""A sparse stencil on a flat array. Any axis of any array is a matter of the offsets."""

import numpy as np

from gsbl._kernels import threads
from gsbl._kernels.jit import kernel
from gsbl._types import Array

_CHUNK = 1024
_WORK_WORTH_A_THREAD = 1_000_000


def correlate(x: Array, offsets: Array, taps: Array) -> Array:
    """`out[p] = Σ taps[t] · x[p + offsets[t]]` in flat C order, with zeros beyond the ends.

    `offsets` ascend, and `taps` are real.
    """
    x = np.require(x, requirements=["C", "W"])
    out = np.empty_like(x)
    real = x.real.dtype
    source, target = x.reshape(-1).view(real), out.reshape(-1).view(real)
    offsets = offsets * (source.size // x.size)
    grain = _WORK_WORTH_A_THREAD // (_CHUNK * taps.size)
    threads.split(_chunks, -(-source.size // _CHUNK), source, offsets, taps.astype(real), target, grain=grain)
    return out


@kernel
def _chunks(x: Array, offsets: Array, taps: Array, out: Array, start: int, stop: int) -> None:
    for chunk in range(start, stop):
        first = chunk * _CHUNK
        result = out[first : first + _CHUNK]
        size = result.size
        for i in range(size):
            result[i] = 0
        t = 0
        while t < taps.size:
            at = first + offsets[t]
            if t + 6 <= taps.size and at >= 0 and first + size + offsets[t + 5] <= x.size:
                a, b, c = x[at:], x[first + offsets[t + 1] :], x[first + offsets[t + 2] :]
                d, e, f = (
                    x[first + offsets[t + 3] :],
                    x[first + offsets[t + 4] :],
                    x[first + offsets[t + 5] :],
                )
                wa, wb, wc, wd, we, wf = (
                    taps[t],
                    taps[t + 1],
                    taps[t + 2],
                    taps[t + 3],
                    taps[t + 4],
                    taps[t + 5],
                )
                for i in range(size):
                    result[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i] + we * e[i] + wf * f[i]
                t += 6
            else:
                skip = max(0, -at)
                part, a, wa = result[skip:], x[at + skip :], taps[t]
                for i in range(min(part.size, a.size)):
                    part[i] += wa * a[i]
                t += 1
