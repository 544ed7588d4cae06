"""When a device should update its twin: the Age of Changed Information."""

__all__: list[str] = []
