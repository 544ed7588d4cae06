"""What a request asks for, as opposed to what it leaves to the defaults."""

from dtmarl.config.compose import gather
from dtmarl.config.request import Request


def given_keys(request: Request) -> set[str]:
    """The dotted keys and the groups that are typed, or set in any of the user's files."""
    sources = gather(request)
    keys = sources.typed | sources.filed | {e.key for layer in sources.layers for e in layer}
    return {key for key in keys if key.partition(".")[0] not in ("out", "ray")}
