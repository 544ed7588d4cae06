"""The same as `dtmarl aoci`."""

import sys

from dtmarl.cli.main import main

if __name__ == "__main__":
    main(["aoci", *sys.argv[1:]])
