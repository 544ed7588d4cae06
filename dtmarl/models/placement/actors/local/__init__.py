"""The actor of `model=local`: a program that each station runs on what it can really know."""

__all__: list[str] = []
