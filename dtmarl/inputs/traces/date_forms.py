"""The ways to write a date, as regular expressions with a named group for each field.

They are matched against a text's shape, in which every digit is 0.
"""

import re

from dtmarl.errors import UserError
from dtmarl.inputs.traces.blocks import FORMAT_KEY

# English, German, French, Spanish and Italian.
_MONTHS = (
    "jan|ene|gen",
    "feb|f[eé]v",
    "mar|mär|mrz",
    "apr|avr|abr",
    "may|mai|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "sep|set",
    "o[ck]t|ott",
    "nov",
    "d[eé][cz]|dic",
)
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_HALF = r"(?P<half>[ap])\.? ?m\.?"
_OFFSET = r"(?P<sign>[-+\u2212])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?"
_ZONE = rf"(?: ?(?P<zone>z|[a-z]{{3,5}})?(?: ?{_OFFSET})?(?: [a-z]{{3,5}}| ?\(.*\)|\[.*\])??)"
_SECOND = r"(?P<second>00?)(?:[.,](?P<fraction>0+))?"
_CLOCK = rf"(?P<hour>00?)[:.](?P<minute>00?)(?:[:.]{_SECOND})?(?: ?{_HALF})?"
_THEN = rf"(?:(?:[t_ ]|, | at | - ){_CLOCK}{_ZONE})?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>0000)"

FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_YEAR}(?:[-/年]|\. ?)(?P<month>00?)(?:[-/月]|\. ?)(?P<day>00?)[日.]?{_THEN}",
        rf"{_YEAR}(?P<month>00)(?P<day>00)[t _-]?(?P<hour>00):?(?P<minute>00)"
        rf"(?::?{_SECOND})?{_ZONE}",
        # With points, the day comes first wherever dates are written so.
        rf"{_WEEKDAY}(?P<day>00?)\. ?(?P<month>00?)\. ?(?P<year>0000|00)\.?{_THEN}",
        rf"{_WEEKDAY}(?P<first>00?)[-/](?P<middle>00?)[-/](?P<last>0000|00){_THEN}",
        rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?(?P<year>0000|00)(?::(?=0)|(?!0))"
        rf"(?:(?:[t ]|, | at |(?<=:)){_CLOCK}{_ZONE})?",
        rf"{_WEEKDAY}{_NAME}[- ]{_DAY},?[- ]{_YEAR}{_THEN}",
        rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}{_THEN}",
        rf"{_WEEKDAY}{_NAME} {_DAY} {_CLOCK}{_ZONE} {_YEAR}",
        # SUMO's readable times have the days in front.
        rf"(?:(?P<days>0+):(?=00:00:00))?(?P<hour>0{{1,3}}):(?P<minute>00):{_SECOND}(?: ?{_HALF})?",
    )
]

_DIRECTIVES = {
    "Y": _YEAR,
    "y": "(?P<year>00)",
    "m": "(?P<month>00?)",
    "d": "(?P<day>00?)",
    "j": "(?P<year_day>0{1,3})",
    "H": "(?P<hour>00?)",
    "I": "(?P<hour>00?)",
    "M": "(?P<minute>00?)",
    "S": "(?P<second>00?)",
    "f": "(?P<fraction>0+)",
    "p": _HALF,
    "b": _NAME,
    "B": _NAME,
    "a": r"[^\W\d_]+",
    "A": r"[^\W\d_]+",
    "z": rf"(?:(?P<utc>z)|{_OFFSET})",
    "Z": "(?P<zone>[a-z]{1,5})",
    "%": "%",
}


def month_number(name: str) -> int:
    """From 1, or 0 for no month."""
    return next((i for i, start in enumerate(_MONTHS, 1) if re.match(start, name.lower())), 0)


def form_of(pattern: str) -> re.Pattern[str]:
    """A strptime pattern as a form. Calling strptime on ten million rows would take minutes."""
    given = f"{FORMAT_KEY}={pattern!r}"
    pattern = pattern.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S").replace("%-", "%")
    used = set(re.findall("%(.?)", pattern))
    if unknown := used - set(_DIRECTIVES):
        raise UserError(f"{given} has %{min(unknown)}; known are %{' %'.join(_DIRECTIVES)}")
    if ("I" in used) != ("p" in used):
        raise UserError(f"{given} needs %I and %p together, or %H alone")
    has_day = "j" in used or ("d" in used and bool(used & set("mbB")))
    if used & set("YymbBdjzZ") and not (has_day and used & set("Yy")):
        raise UserError(f"{given} needs a year, a month and a day, or only a time of day")
    if "f" not in used:  # fractions come and go within one file
        pattern = pattern.replace("%S", "%s")
    directives = {**_DIRECTIVES, "s": _SECOND}
    parts = re.findall("%.|.", re.sub(r"\s+", " ", pattern.strip()))
    form = (directives[p[1]] if len(p) > 1 else re.escape(re.sub(r"\d", "0", p)) for p in parts)
    try:
        return re.compile("".join(form), re.IGNORECASE)
    except re.error:
        raise UserError(f"{given} has a field twice") from None
