"""The learning algorithms: textbook ones in a file each, on the base classes in `base.py`."""

from dtmarl.algorithms import old_paths

__all__: list[str] = []

old_paths.register()
