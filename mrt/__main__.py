"""`python -m mrt` is the `mrt` command."""

import os
import sys

if __name__ == "__main__":
    # Python puts the current folder first, where a stray numpy.py would be run in NumPy's place.
    if sys.path and sys.path[0] in ("", os.getcwd()):
        del sys.path[0]
    from mrt.cli import main

    main()
