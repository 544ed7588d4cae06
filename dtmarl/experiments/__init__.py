"""Evaluation, the joint simulation and the paper's figures."""

__all__: list[str] = []
