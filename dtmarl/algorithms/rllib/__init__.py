"""The Algorithm, config, learner and env runner that RLlib sees."""

__all__: list[str] = []
