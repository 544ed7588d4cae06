"""Redrawing the paper's figures, and judging its claims by what was measured."""

__all__: list[str] = []
