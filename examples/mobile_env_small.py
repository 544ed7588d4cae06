"""mobile-env's small multi-agent scenario, in which each user chooses its cells.

pip install mobile-env
dtmarl train algo=mappo env.factory=examples/mobile_env_small.py:make iterations=240
"""

from mobile_env.handlers.multi_agent import MComMAHandler
from mobile_env.scenarios.small import MComSmall
from mobile_env.wrappers.multi_agent import RLlibMAWrapper


class Seeded(RLlibMAWrapper):
    """mobile-env takes its seeds when it is built, so each episode gets a new one."""

    def reset(self, *, seed: int | None = None, options: None = None) -> tuple:
        if seed is not None:
            self.env = MComSmall({"handler": MComMAHandler, "seed": seed}, self.env.render_mode)
        return super().reset(options=options)


def make(render_mode: str | None = None) -> Seeded:
    return Seeded(MComSmall({"handler": MComMAHandler}, render_mode))
