"""Standard normal numbers on any device of the array API, which has no generator of its own.

The bits are those of Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011), which
enciphers each entry's index. Its 32-bit words are held in int64, so that no operation overflows.
"""

import math
from typing import Any

from .device import Device

_WORD = 2**32 - 1
# The cipher's own constants.
_PARITY = 0x1BD11BDA
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
# A vector is drawn in this many pieces, which keeps the cipher's arrays within about one vector.
# A short vector is drawn whole.
_PIECES, _LEAST_PIECE = 8, 1024


def threefry(key: tuple[int, int], x: Any, y: Any) -> tuple[Any, Any]:
    """Encipher the words x and y."""
    keys = (*key, key[0] ^ key[1] ^ _PARITY)
    x, y = (x + keys[0]) & _WORD, (y + keys[1]) & _WORD
    for i in range(1, 6):
        for bits in _ROTATIONS[(i - 1) % 2]:
            x = (x + y) & _WORD
            y = (((y << bits) & _WORD) | (y >> (32 - bits))) ^ x
        x, y = (x + keys[i % 3]) & _WORD, (y + (keys[(i + 1) % 3] + i)) & _WORD
    return x, y


def standard_normal(device: Device, seed: int, n: int) -> Any:
    """n independent entries for a seed of 64 bits, by Box and Muller's transform."""
    xp, key = device.xp, (seed >> 32, seed & _WORD)
    out = xp.empty(n, dtype=xp.float64, device=device.handle)
    step = max(-(-n // _PIECES), _LEAST_PIECE)
    for start in range(0, n, step):
        stop = min(start + step, n)
        index = xp.arange(2 * start, 2 * stop, dtype=xp.int64, device=device.handle)
        high, low = threefry(key, index >> 32, index & _WORD)
        # The midpoints of 2⁵² equal parts of (0, 1).
        uniform = (xp.astype((high << 20) | (low >> 12), xp.float64) + 0.5) * 2.0**-52
        out[start:stop] = xp.sqrt(-2 * xp.log(uniform[0::2])) * xp.cos(math.tau * uniform[1::2])
    return out
