"""`python -m tfpercival`."""

import sys

from tfpercival.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
