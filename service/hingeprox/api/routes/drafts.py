"""Drafting a spec's terms from rows."""

import asyncio
import threading
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from hingeprox.api.openapi import READING_PARAMETERS, text_body
from hingeprox.api.payloads import Payload, read_payload
from hingeprox.api.responses import json_response
from hingeprox.errors import InvalidInput
from hingeprox.ingest import Table, Wanted, describe_csv, read_json_document
from hingeprox.ingest.columns.names import position_of
from hingeprox.offline.drafting.draft import Draft, draft_terms
from hingeprox.store.errors import Overloaded

router = APIRouter(tags=["insight"])

_DRAFTING = threading.Lock()  # a search takes seconds, so a worker makes one at a time
_EXAMPLE = "wind,power\n" + "".join(f"{wind / 2},{wind**3 / 8}\n" for wind in range(30))


class DraftedSpec(BaseModel):
    spec: dict[str, Any]
    rows: int = Field(description="How many rows the terms were judged on")
    line_rmse: float | None = Field(description="Cross-validated, without terms. Null if the rows are too few")
    draft_rmse: float | None = Field(description="Cross-validated, with the drafted terms")
    notes: list[str]


@router.post(
    "/v1/draft",
    response_model=DraftedSpec,
    openapi_extra={"parameters": READING_PARAMETERS, "requestBody": text_body("text/csv", _EXAMPLE)},
)
async def draft_spec(
    request: Request,
    spec: Annotated[str | None, Query(description="The spec to start from, as JSON, without terms")] = None,
    target: Annotated[
        str | None, Query(description="In place of a spec: the CSV's column to predict. By default its last number")
    ] = None,
    lags: Annotated[bool, Query(description="Whether lags may be drafted")] = True,
) -> Response:
    """A spec with the curves, transforms, interactions and lags that cross-validation favours. Nothing is stored."""
    if spec is not None and target is not None:
        raise InvalidInput("give target or spec, not both", "target")
    drafted = await asyncio.to_thread(_draft, await read_payload(request), spec, target, lags)
    return json_response(drafted._asdict())


def _draft(payload: Payload, spec: str | None, target: str | None, lags: bool) -> Draft:
    def read(wanted: Wanted) -> list[Table]:
        return [payload.table(wanted)]

    if not _DRAFTING.acquire(blocking=False):
        raise Overloaded("another spec is being drafted")
    try:
        if spec is None:
            document, time = _plain_spec(payload, target)
            return draft_terms(document, read, time=time, lags=lags)
        try:
            given = read_json_document(spec.encode(), payload.max_depth)
        except InvalidInput as error:
            raise InvalidInput(f"spec: {error}", "spec") from None
        if not isinstance(given, dict):
            raise InvalidInput("spec: should be a JSON object", "spec")
        return draft_terms(given, read, derive=False, lags=lags)
    finally:
        _DRAFTING.release()


def _plain_spec(payload: Payload, target: str | None) -> tuple[dict[str, Any], str | None]:
    """Every number and category as a feature, but for a leading row counter; and the first column of dates."""
    if payload.format != "csv" or payload.options.reshapes or payload.options.header:
        raise InvalidInput("spec: is needed unless the body is a CSV with a header, read as it is", "spec")
    columns = describe_csv(payload.body, target)
    numbers = [column.name for column in columns if column.kind == "number"]
    at = len(numbers) - 1 if target is None else position_of(target, numbers)
    if at is None or at < 0:
        raise InvalidInput("target: should name a column of numbers", "target")
    features = {
        name: {"type": kind} if kind == "category" else {}
        for place, (name, kind, examples) in enumerate(columns)
        if kind in ("number", "category") and name != numbers[at]
        if place or list(examples[:3]) not in (["0", "1", "2"], ["1", "2", "3"])
    }
    time = next((column.name for column in columns if column.kind == "time"), None)
    return {"target": numbers[at], "features": features, "screen": True}, time
