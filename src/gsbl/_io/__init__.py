"""Files in and out, one module a format."""

from gsbl._io.data import Data
from gsbl._io.files import read, write

__all__ = ["Data", "read", "write"]
