"""Placement policies: baselines, the exact solver and the learned actor."""

__all__: list[str] = []
