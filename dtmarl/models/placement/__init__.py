"""The structured networks for placement, which read a snapshot."""

__all__: list[str] = []
