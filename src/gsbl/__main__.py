"""`python -m gsbl`."""

import sys

from gsbl._cli import program

if __name__ == "__main__":
    sys.exit(program())
