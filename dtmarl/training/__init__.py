"""RLlib algorithms, run folders and sweeps."""

__all__: list[str] = []
