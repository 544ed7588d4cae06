"""A sweep whose trials Optuna draws, one after another."""

__all__: list[str] = []
