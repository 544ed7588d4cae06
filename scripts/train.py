"""The same as `dtmarl train`."""

import sys

from dtmarl.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
