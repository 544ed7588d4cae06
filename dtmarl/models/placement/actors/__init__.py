"""The actor that all stations share: host scores, then bids."""

__all__: list[str] = []
