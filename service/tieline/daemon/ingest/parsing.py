"""From a payload to a message, keeping what can be kept of one that is not quite right."""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json

from tieline.daemon.ingest.verdict import Verdict
from tieline.errors import InputError

# Finding the nearest name is slow on a large model, and a reason must stay readable.
NAMES_EXPLAINED = 3
# A point has up to seven commas and closing brackets, and its names may hold more.
_MARKS_A_POINT = 10

_Message = TypeVar("_Message", bound=BaseModel)

Mend = Callable[[dict[str, Any], ValidationError], list[str]]
"""Changes the fields of a message that is not valid, and returns what its sender should know."""


class _Identified(BaseModel):
    id: str | int | None = None


def parse(
    schema: type[_Message], payload: bytes, max_bytes: int, verdict: Verdict, mend: Mend | None = None
) -> _Message:
    payload = within(payload, max_bytes)
    try:
        message = schema.model_validate_json(payload)
    except ValidationError as invalid:
        verdict.message_id = _id_within(payload)
        if mend is None or not (fields := fields_of(payload)):
            raise InputError(explain(invalid)) from None
        complaints = mend(fields, invalid)
        try:
            message = schema.model_validate(fields)
        except ValidationError as still_invalid:
            raise InputError("; ".join([explain(still_invalid), *complaints])) from None
        verdict.complaints += complaints
    verdict.message_id = getattr(message, "id", None) or verdict.message_id
    if message.model_extra:
        verdict.complaints.append(f"unknown fields were ignored: {some_of(message.model_extra)}")
    return message


def within(payload: bytes, max_bytes: int) -> bytes:
    """The payload without a byte order mark, or `InputError` if it is too large."""
    if len(payload) > max_bytes:
        raise InputError(f"{len(payload)} bytes is over the limit of {max_bytes} for one message")
    return payload.removeprefix(b"\xef\xbb\xbf")


def fields_of(payload: bytes) -> dict[str, Any]:
    """Empty unless the payload is a JSON object."""
    try:
        fields = from_json(payload)
    except ValueError:
        return {}
    return fields if isinstance(fields, dict) else {}


def exceeds_points(payload: bytes, max_points: int) -> bool:
    """A rough count before parsing, which takes a hundred times the size of a payload of tiny values."""
    if len(payload) <= max_points:
        return False
    marks = sum(payload.count(mark) for mark in (b",", b"}", b"]"))
    return payload.count(b'"p_kw"') > max_points or marks > _MARKS_A_POINT * (max_points + 10)


def too_many_points(max_points: int) -> InputError:
    return InputError(f"more than the limit of {max_points} points in one message: split it")


def explain(invalid: ValidationError, field: str | None = None) -> str:
    """The first fault of a message, or of one of its fields, with the way to it."""
    errors = invalid.errors(include_url=False, include_context=False, include_input=False)
    error = next(error for error in errors if field is None or error["loc"][:1] == (field,))
    complaint = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    complaint = complaint.replace("recursion limit exceeded", "nested deeper than the limit of 200 levels")
    complaint = {"missing": "it is required", "extra_forbidden": "unknown field"}.get(
        error["type"], complaint
    )
    place = "".join(
        f"[{step}]" if isinstance(step, int) else f".{repr(step[:40])[1:-1]}" for step in error["loc"]
    )
    complaint = complaint if complaint.isprintable() else repr(complaint)[1:-1]
    return f"{place.lstrip('.')}: {complaint}" if place else complaint


def faulty_fields(invalid: ValidationError) -> set[str]:
    return {str(error["loc"][0]) for error in invalid.errors(include_input=False) if error["loc"]}


def some_of(names: Iterable[str]) -> str:
    return ", ".join(repr(name[:40]) for name in islice(names, NAMES_EXPLAINED))


def _id_within(payload: bytes) -> str | None:
    try:
        found = _Identified.model_validate_json(payload).id
    except ValidationError:
        return None
    return str(found)[:200] if found is not None and str(found).isprintable() else None
