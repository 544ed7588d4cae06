"""Keeping the credentials in a URI out of everything that is shown or saved."""

import re

MASK = "***"

# `key:secret@`. Secrets are often pasted with a raw `/` or `@` in them. Only outside S3 can the
# colon be a port's. `Path` drops one of the two slashes.
USER_INFO = re.compile(
    r"(?P<scheme>\bs3:/{1,2}|\b[a-z][a-z0-9+.-]+:/{1,2}(?![^\s/:@]*:\d+/))"
    r"(?P<key>[^\s/:@]*):(?P<secret>(?:(?!://)\S)*?)@(?![^\s/?,]*@)",
    re.IGNORECASE,
)
_WITH_OPTIONS = re.compile(r":/[^\s?]*\?\S+")
_SECRET_OPTION = re.compile(
    r"([?&](?:sig|[\w-]*(?:signature|secret|token|password|key))=)[^\s&'\",\]]+?"
    r"(?=(?:\+polish)?(?:[\s&'\",\]]|$))",
    re.IGNORECASE,
)


def redacted(text: str) -> str:
    """`text` with `***` for the credentials of each URI in it."""
    text = USER_INFO.sub(rf"\g<scheme>{MASK}@", text)
    return _WITH_OPTIONS.sub(lambda uri: _SECRET_OPTION.sub(rf"\1{MASK}", uri[0]), text)
