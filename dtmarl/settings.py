"""The base of every typed config. Classes give the schema; `conf/` gives the values."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from dtmarl.errors import UserError

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Settings(BaseModel):
    """Frozen settings, checked once where they enter the program."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any], prefix: str = "") -> Self:
        """Check `values`, raising a `UserError` that names each bad key, after `prefix`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = [cls._describe(problem, prefix) for problem in error.errors()]
            raise UserError("\n".join(problems[:5])) from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed."""
        return self.parse({**dict(self), **changes})

    @classmethod
    def _describe(cls, problem: Mapping[str, Any], prefix: str) -> str:
        key = (prefix + ".".join(str(part) for part in problem["loc"])).rstrip(".")
        if problem["type"] == "extra_forbidden":
            close = get_close_matches(key.removeprefix(prefix), cls.model_fields, n=1)
            return f"unknown key {key}" + (f"; did you mean {prefix}{close[0]}?" if close else "")
        if problem["type"] == "missing":
            return f"{key} needs a value"
        if problem["type"] == "value_error":
            reason = str(problem["ctx"]["error"])
            return f"{key}: {reason}" if key else reason
        return f"{key}={problem['input']!r:.80}: {problem['msg']}"
