"""The settings' default values, shipped as `dtmarl.conf`."""

__all__: list[str] = []
