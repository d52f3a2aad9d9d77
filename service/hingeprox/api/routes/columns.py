"""What a file holds, for someone who has yet to write its spec."""

from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from hingeprox.api import schemas
from hingeprox.api.bodies import read_body
from hingeprox.api.openapi import text_body
from hingeprox.api.payloads import Payload, read_payload
from hingeprox.api.responses import json_response
from hingeprox.api.service import service_of
from hingeprox.ingest import Wanted, describe_csv

router = APIRouter(tags=["insight"])

_MOST_COLUMNS = 32
_MOST_LEVELS = 200


@router.post(
    "/v1/columns",
    response_model=schemas.Columns,
    openapi_extra={"requestBody": text_body("text/csv", "AT,AP,EP\n8.3,1010.8,480.5\n23.6,1011.4,445.8\n")},
)
async def describe_columns(
    request: Request,
    target: Annotated[str | None, Query(description="A known column, which helps to find the header")] = None,
) -> Response:
    """The columns of a CSV, or of its first part, for drafting a spec. Nothing is stored."""
    body = await read_body(request)
    columns = await service_of(request).parse(len(body), describe_csv, body, target)
    return json_response({"columns": [column._asdict() for column in columns]})


@router.post(
    "/v1/levels",
    response_model=schemas.Levels,
    openapi_extra={"requestBody": text_body("text/csv", "Param,Value\nO3,31\nNO2,4\nO3,29\n")},
)
async def count_levels(
    request: Request,
    column: Annotated[tuple[str, ...], Query(max_length=_MOST_COLUMNS, description="May be repeated")] = (),
) -> Response:
    """The commonest values of these columns in a whole body, for choosing a `where`. Nothing is stored."""
    payload = await read_payload(request)
    names = tuple(dict.fromkeys(column))
    levels = await service_of(request).parse(len(payload.body), _levels, payload, names) if names else {}
    return json_response({"levels": levels})


def _levels(payload: Payload, names: tuple[str, ...]) -> dict[str, dict[str, int]]:
    found = {}
    for name, (codes, levels) in zip(names, payload.table(Wanted((), names, required=names)).texts, strict=True):
        counts = np.bincount(codes[codes >= 0], minlength=len(levels))
        commonest = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
        found[name] = {levels[code]: int(counts[code]) for code in commonest if counts[code]}
    return found
