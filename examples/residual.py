"""A network of your own, in place of the perceptrons of any algorithm with model=mlp.

    dtmarl train algo=masac env.factory=mpe2.simple_spread_v3:parallel_env out=runs/a \\
        algo.network=examples/residual.py:Residual algo.network_kwargs.blocks=2 \\
        algo.critic_network=examples/residual.py:Residual
    dtmarl evaluate 'policies=[runs/a,random]' network=examples/residual.py:Residual
"""

from torch import Tensor, nn


class Residual(nn.Module):
    """Maps (N, inputs) to (N, outputs). Further arguments come from algo.network_kwargs."""

    def __init__(self, inputs: int, outputs: int, width: int = 64, blocks: int = 1) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.LayerNorm(width), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width)
            )
            for _ in range(blocks)
        )
        self.last = nn.Linear(width, outputs)
        # Outputs that start near 0 give a policy that starts by trying every action.
        nn.init.normal_(self.last.weight, std=0.01)
        nn.init.zeros_(self.last.bias)

    def forward(self, x: Tensor) -> Tensor:
        x = self.first(x)
        for block in self.blocks:
            x = x + block(x)
        return self.last(x.relu())
