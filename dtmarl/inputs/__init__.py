"""Readers for the files that users bring."""

__all__: list[str] = []
