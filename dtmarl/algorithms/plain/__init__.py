"""What trains an `Algorithm` on plain networks, `model=mlp`: its episodes, batches and steps."""

__all__: list[str] = []
