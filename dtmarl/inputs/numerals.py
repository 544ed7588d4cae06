"""Numbers as people write them: either decimal mark, grouped digits, typographic signs."""

import math
import re
import unicodedata

_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


def _form(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{group} '_])\d{{3}}(?:(?P=group)\d{{3}})*"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d+)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


def readings(text: str) -> dict[str, float]:
    """The finite value of `text` under each decimal mark that it fits. `1,234` fits both."""
    if any(unicodedata.category(character) == "No" for character in text):
        return {}  # normalising would turn 10² into 102
    text = unicodedata.normalize("NFKC", text)  # full-width digits, and spaces of any width
    # Spreadsheets put an apostrophe before a number that is stored as text.
    text = text.translate(_TYPOGRAPHY).strip().removeprefix("'")
    values = {}
    for mark, form in _FORMS.items():
        if match := form.fullmatch(text):
            plain = text.replace(match["group"], "") if match["group"] else text
            if math.isfinite(value := float(plain.replace(mark, "."))):
                values[mark] = value
    return values


def smallest_reading(text: str) -> float:
    """The value if a lone mark is a decimal mark, as it is in degrees. NaN for no number."""
    return min(readings(text).values(), key=abs, default=math.nan)
