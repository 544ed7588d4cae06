"""The exchange of messages. A station's program yields an `Outbox`, and is sent its `Inbox`."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from torch import Tensor

from dtmarl.models.placement.actors.local.view import Devices, LocalView

Result = TypeVar("Result")

Reply = Callable[[Devices, Tensor], Tensor]
"""What each device answers its R stations (D, R, C), given what they sent it. It has no weights
and no memory."""


class Outbox(NamedTuple):
    reply: Reply
    to_devices: Tensor  # (L, C), one row on each link
    to_neighbours: Tensor | None = None  # (S, C), the same to all who listen


class Inbox(NamedTuple):
    from_devices: Tensor  # (L, C)
    from_neighbours: Tensor | None  # (E, C), one row on each hop


Program = Generator[Outbox, Inbox, Result]


@dataclass
class Exchange:
    """Delivers all stations' messages at once, and counts the numbers sent per link and per hop."""

    view: LocalView
    on_link: int = 0
    on_hop: int = 0

    def run(self, program: Program[Result]) -> Result:
        devices, speaker = self.view.devices(), self.view.numbered(self.view.neighbours)
        try:
            reply, to_devices, to_neighbours = next(program)
            while True:
                self.on_link += to_devices.shape[1]
                replies = reply(devices, to_devices.reshape(*devices.absent.shape, -1))
                heard = None
                if to_neighbours is not None:
                    self.on_hop += to_neighbours.shape[1]
                    heard = to_neighbours.index_select(0, speaker)
                reply, to_devices, to_neighbours = program.send(Inbox(replies.flatten(0, 1), heard))
        except StopIteration as end:
            return end.value
