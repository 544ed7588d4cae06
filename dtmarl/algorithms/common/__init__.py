"""What all algorithms share: rollouts, the replay buffer, gradients and optimisers."""

__all__: list[str] = []
