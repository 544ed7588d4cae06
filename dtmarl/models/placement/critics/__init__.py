"""The structured critics: of the state, and of the state and all agents' actions."""

__all__: list[str] = []
