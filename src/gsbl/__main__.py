"""`python -m gsbl`."""

import sys

from gsbl._cli import main

if __name__ == "__main__":
    sys.exit(main())
