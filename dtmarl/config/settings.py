"""The base of every typed config. Classes give the schema; `conf/` gives the values."""

import os
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import to_jsonable_python

from dtmarl.errors import UserError

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Whole = Annotated[int, Field(ge=0)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]

# Pydantic's own words for these speak of Python's types.
_REASONS = {
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "must be a whole number"),
    **dict.fromkeys(("float_type", "float_parsing"), "must be a number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "must be true or false"),
    **dict.fromkeys(("list_type", "tuple_type"), "must be a list, as in [a,b]"),
    "model_type": "must be a mapping of keys to values",
    "string_type": "must be text",
}


class Settings(BaseModel):
    """Frozen settings, checked once where they enter the program."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any], prefix: str = "") -> Self:
        """Check `values`, raising a `UserError` that names each bad key, after `prefix`."""
        values = plain(values)
        try:
            settings = cls.model_validate(values)
            problems = list(_booleans_taken_for_numbers(values, settings, prefix))
        except ValidationError as error:
            problems = [cls._describe(problem, values, prefix) for problem in error.errors()]
        if problems:
            raise UserError("\n".join(list(dict.fromkeys(problems))[:5]))
        return settings

    @classmethod
    def default_values(cls) -> dict[str, Any]:
        """Each key's default as a config file would give it, and Hydra's `???` if it has none."""
        return {
            key: "???"
            if field.is_required()
            else to_jsonable_python(field.get_default(call_default_factory=True))
            for key, field in cls.model_fields.items()
        }

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle, such as an RLlib checkpoint, may be older than some of the keys."""
        super().__setstate__(state)
        for key, field in type(self).model_fields.items():
            vars(self).setdefault(key, field.default)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed."""
        cached = vars(self).keys() - type(self).model_fields.keys()
        return self.parse({key: each for key, each in self if key not in cached} | changes)

    @classmethod
    def _describe(cls, problem: Mapping[str, Any], values: Any, prefix: str) -> str:
        key = (prefix + _key_at(problem, values)).rstrip(".")
        if problem["type"] == "extra_forbidden":
            close = get_close_matches(key.removeprefix(prefix), cls.model_fields, n=1)
            return f"unknown key {key}" + (f"; did you mean {prefix}{close[0]}?" if close else "")
        if problem["type"] == "missing" or problem["input"] is None:
            return f"{key} needs a value"
        if problem["type"] == "value_error":
            reason = str(problem["ctx"]["error"])
            return f"{key}: {reason}" if key else reason
        reason = _REASONS.get(problem["type"], problem["msg"].replace("Input should", "must"))
        return f"{key}={problem['input']!r:.80}: {reason}"


def plain(value: Any) -> Any:
    """`value` with paths as text, and NumPy's numbers and arrays as Python's."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def unknown_option(key: str, value: object, options: Sequence[str]) -> str:
    close = get_close_matches(str(value).lower(), options, n=1)
    hint = f"did you mean {close[0]}? Choose" if close else "choose"
    return f"unknown {key} {value!r}; {hint} from {', '.join(options)}"


def _key_at(problem: Mapping[str, Any], values: Any) -> str:
    """The dotted key of a problem, without the names that Pydantic adds for a union's members."""
    parts = []
    for index, part in enumerate(problem["loc"], start=1):
        try:
            values = values[part]
        except (LookupError, TypeError):
            if problem["type"] != "missing" or index < len(problem["loc"]):
                continue
        parts.append(str(part))
    return ".".join(parts)


def _booleans_taken_for_numbers(given: Any, checked: Any, prefix: str) -> Iterator[str]:
    """Pydantic reads true as 1. Its strict mode would also refuse 1e3 as a count."""
    if isinstance(given, bool) and not isinstance(checked, bool):
        yield f"{prefix.rstrip('.')}={str(given).lower()}: must be a number"
    elif isinstance(given, dict) and isinstance(checked, BaseModel | dict):
        for key, value in dict(checked).items():
            yield from _booleans_taken_for_numbers(given.get(key), value, f"{prefix}{key}.")
    elif isinstance(given, list | tuple) and isinstance(checked, list | tuple):
        for item, value in zip(given, checked, strict=False):
            yield from _booleans_taken_for_numbers(item, value, prefix)
