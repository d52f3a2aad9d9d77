"""What the spec's and the constraints' schemas share."""

import re
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from hingeprox.errors import InvalidInput

# Instruments write codes such as 9.9e37 for overflow, and squares of anything smaller stay finite.
LARGEST = 1e30

Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=1 / LARGEST, le=LARGEST)]
Name = Annotated[str, Field(min_length=1, max_length=256)]

_UNITS = {"": 1, "b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_LARGEST_SIZE = 2**32


def bytes_in(size: int | str) -> int:
    found = re.fullmatch(r"(\d{1,12}(?:\.\d{1,6})?) ?([a-z]*)", str(size).lower(), re.ASCII)
    if found is None or found[2] not in _UNITS:
        raise InvalidInput('should be a number of bytes, or a size such as "16MiB" or "500kB"')
    if (count := int(float(found[1]) * _UNITS[found[2]])) > _LARGEST_SIZE:
        raise InvalidInput("is over the limit of 4GiB")
    return count


def _checked_size(size: int | str) -> int | str:
    bytes_in(size)
    return size


Size = Annotated[Annotated[int, Field(strict=True)] | Annotated[str, Field(strict=True)], AfterValidator(_checked_size)]


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def changed(self) -> set[str]:
        defaults = _defaults(type(self))
        return {key for key in self.model_fields_set if getattr(self, key) != defaults[key]}


@cache
def _defaults(schema: type[BaseModel]) -> dict[str, Any]:
    return {key: field.get_default(call_default_factory=True) for key, field in schema.model_fields.items()}


def first_problem(error: ValidationError, document: Any) -> InvalidInput:
    """Pydantic's report as one sentence that names the field."""
    # Of a union's branches, the one that got furthest is the one that was meant.
    problem = max(error.errors(include_url=False), key=lambda found: len(found["loc"]))
    path = []
    for depth, step in enumerate(problem["loc"], 1):
        # Pydantic also lists the names of union branches, which are not in the document.
        places: Any = range(len(document)) if isinstance(document, list) else document
        if isinstance(document, dict | list) and step in places:
            document = document[step]  # type: ignore[index]
        elif not (problem["type"] == "missing" and depth == len(problem["loc"])):
            continue
        path.append(str(step))
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        message = "unknown key"
    elif problem["type"] == "model_type":
        message = "should be an object"
    elif problem["type"] == "union_tag_not_found":
        message = 'needs a "kind"'
    elif problem["type"] == "greater_than_equal" and problem.get("ctx", {}).get("ge") == 1 / LARGEST:
        message = "should be positive"
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, InvalidInput) and cause.field:
        path.append(cause.field)
    field = ".".join(path) or None
    return InvalidInput(f"{field}: {message}"[:600] if field else message[:600], field)
