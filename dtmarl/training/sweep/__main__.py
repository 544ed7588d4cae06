"""For the scripts in cluster/: prints the command, `train` or `resume`, that a folder calls for."""

import sys

from dtmarl.errors import UserError
from dtmarl.storage.location import Location
from dtmarl.training.sweep.folder import has_begun

try:
    print("resume" if has_begun(Location.of(sys.argv[1])) else "train")
except (UserError, OSError) as error:
    sys.exit(f"error: {error}")
