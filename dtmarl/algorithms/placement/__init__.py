"""The structured learner for placement: `model=shared` and `model=local`."""

__all__: list[str] = []
