"""The agents' view of the network: actions, observations and environments."""

__all__: list[str] = []
