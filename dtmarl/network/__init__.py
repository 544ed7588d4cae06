"""The physical model and its cost, batched over episodes in NumPy."""

__all__: list[str] = []
