"""A file's rows, given back as CSV with their predictions."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import orjson
from fastapi import APIRouter, Request, Response

from hingeprox.api.openapi import READING_PARAMETERS, text_body
from hingeprox.api.parameters import model_id
from hingeprox.api.payloads import Payload, read_payload
from hingeprox.api.routes.estimates import INTERVAL, predictions_for
from hingeprox.api.service import service_of
from hingeprox.api.spreadsheet import table_as_csv
from hingeprox.errors import InvalidInput
from hingeprox.ingest import Wanted, describe_csv
from hingeprox.ingest.columns.names import match_names

router = APIRouter(tags=["insight"])


@router.post(
    "/v1/models/{id}/annotate",
    response_class=Response,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
    openapi_extra={
        "parameters": [INTERVAL, *READING_PARAMETERS],
        "requestBody": text_body("text/csv", "site,AT,AP\nnorth,20.0,1013.0\n"),
    },
)
async def annotate(request: Request) -> Response:
    """As `predict`, but the answer is the rows themselves as CSV, each with its prediction or its problem."""
    service, payload = service_of(request), await read_payload(request)
    answer = await predictions_for(request, payload)
    _, encoder = await service.fleet.encoder(model_id(request))
    table, headers = await service.parse(len(payload.body), _annotated, payload, encoder.wanted_inputs, answer)
    return Response(table, headers=headers, media_type="text/csv")


def _annotated(payload: Payload, wanted: Wanted, document: bytes) -> tuple[bytes, dict[str, str]]:
    answer = orjson.loads(document)
    predictions = answer["predictions"]
    problems = {error["row"]: f"{error['field'] or 'the row'}: {error['message']}" for error in answer["errors"]}
    columns = [
        ("row", range(len(predictions))),
        *(column for column in _columns(payload, wanted) if len(column[1]) == len(predictions)),
        ("prediction", predictions),
        *((name, answer[name]) for name in ("lower", "upper") if answer.get(name)),
        ("problem", [problems.get(at, "cannot be used") if y is None else None for at, y in enumerate(predictions)]),
    ]
    names, values = zip(*columns, strict=True)
    counts = {"Rows-Predicted": str(len(predictions) - answer["rejected"]), "Rows-Rejected": str(answer["rejected"])}
    return table_as_csv({"columns": names, "rows": zip(*values, strict=True)}), counts


def _columns(payload: Payload, wanted: Wanted) -> list[tuple[str, list[Any]]]:
    """The inputs as they were read, after a CSV's other columns, by which people know their rows."""
    inputs, names = wanted.numbers + wanted.texts, list[str]()
    if payload.format == "csv" and not (payload.options.reshapes or payload.options.header):
        with suppress(InvalidInput):
            names = [column.name for column in describe_csv(payload.body, wanted.names[0])]
    taken = match_names(inputs, names).positions
    others = tuple(name for at, name in enumerate(names) if at not in taken and names.count(name) == 1)
    for texts in (others + wanted.texts, wanted.texts):
        # A column that the model has no use for must not stand in the way.
        with suppress(InvalidInput):
            asked = replace(wanted, texts=texts, time=None, required=tuple({*wanted.required} & {*inputs}))
            table = payload.table(asked)
            labels = [np.array([*levels, None], dtype=object)[codes].tolist() for codes, levels in table.texts]
            numbers = np.where(np.isnan(table.numbers), np.array(None), table.numbers).T.tolist()
            return list(zip(texts + wanted.numbers, labels + numbers, strict=True))
    return []
