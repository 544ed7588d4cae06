"""URIs with credentials. Settings hold them redacted, and only a `Store` sees them whole."""

import re
from pathlib import PurePosixPath
from typing import NamedTuple
from urllib.parse import quote, unquote

from dtmarl.redaction import MASK, USER_INFO, redacted
from dtmarl.storage.outputs import is_uri

_PARTS = re.compile(r"([^:]*:/{0,2}[^/?]*)([^?]*)(.*)", re.DOTALL)


class Uri(NamedTuple):
    host: str  # with the scheme and any credentials
    path: str
    options: str  # with the question mark

    @classmethod
    def parse(cls, text: str) -> "Uri":
        parts = _PARTS.fullmatch(text)
        assert parts is not None
        return cls(*parts.groups())

    def __str__(self) -> str:
        return "".join(self)


# For the life of the process, so that one call's `Result.location` serves in the next.
_typed: dict[Uri, Uri] = {}


def concealed(text: str) -> str:
    """`text` without its credentials if it is a URI. They are remembered for `revealed`."""
    if not is_uri(text):
        return text
    whole = USER_INFO.sub(_escaped, text, count=1)
    if (shown := redacted(whole)) != whole:
        _typed.pop(Uri.parse(shown), None)  # the latest goes last
        _typed[Uri.parse(shown)] = Uri.parse(whole)
    return shown


def revealed(shown: str) -> str:
    """With the credentials typed for the nearest path on that store, or else with none."""
    uri = Uri.parse(shown)
    known = [each for each in _typed if (each.host, each.options) == (uri.host, uri.options)]
    if not known:
        return shown.replace(f"//{MASK}@", "//", 1)
    nearest = max(reversed(known), key=lambda each: len(_lineage(each) & _lineage(uri)))
    return str(_typed[nearest]._replace(path=uri.path))


def _lineage(uri: Uri) -> set[PurePosixPath]:
    path = PurePosixPath(uri.path)
    return {path, *path.parents}


def _escaped(found: re.Match[str]) -> str:
    key, secret = (quote(unquote(found[name]), safe="") for name in ("key", "secret"))
    return f"{found['scheme']}{key}:{secret}@"
