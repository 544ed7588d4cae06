"""The same as `dtmarl evaluate`."""

import sys

from dtmarl.cli.main import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
