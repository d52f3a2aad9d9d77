"""Looking inside a model: its history, records, trade-off, curves, formula and rejected rows."""

from collections.abc import Callable, Hashable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response

from hingeprox.api import schemas
from hingeprox.api.parameters import header, model_id
from hingeprox.api.responses import dump_json, iso_time, json_response
from hingeprox.api.service import service_of
from hingeprox.api.spreadsheet import table_as_csv
from hingeprox.model.model import Model

router = APIRouter(tags=["insight"])

_MOST_INPUTS = 32


@router.get(
    "/v1/models/{id}/history",
    response_model=schemas.History,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
async def read_history(
    request: Request,
    format: Annotated[Literal["json", "csv"] | None, Query(description="By default, as Accept asks")] = None,
    times: Annotated[bool, Query(description="End each row of the CSV with its time")] = False,
) -> Response:
    """The errors and coefficients over the model's life, thinned to a bounded number of rows."""
    as_csv = format == "csv" or (format is None and "text/csv" in header(request, b"accept"))
    if not as_csv:
        return await _look(request, Model.history, {"Vary": "Accept"})
    name = model_id(request)
    table = await service_of(request).fleet.actor(name).read(lambda replica: _history_csv(replica.model, times))
    headers = {"Content-Disposition": f'attachment; filename="{name}-history.csv"', "Vary": "Accept"}
    return Response(table, headers=headers, media_type="text/csv")


@router.get("/v1/models/{id}/latest", response_model=schemas.Latest)
async def read_latest(request: Request, limit: Annotated[int, Query(ge=1, le=10_000)] = 500) -> Response:
    """The latest records' targets, and what was predicted for each before it was learned."""
    return await _look(request, lambda model: model.latest(limit))


@router.get("/v1/models/{id}/sample", response_model=schemas.Sample)
async def read_sample(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 2000,
    input: Annotated[
        tuple[str, ...], Query(max_length=_MOST_INPUTS, description="A numeric feature to include. May be repeated")
    ] = (),
) -> Response:
    """Records from across the journal, with what the served coefficients predict for each."""
    return await _look(request, lambda model: model.sample(limit, input), study=("sample", limit, input))


@router.get("/v1/models/{id}/tradeoff", response_model=schemas.Tradeoff)
async def read_tradeoff(request: Request, points: Annotated[int, Query(ge=2, le=50)] = 12) -> Response:
    """RMSE against tolerance, from the lowest feasible tolerance up to where no constraint binds."""
    return await _look(request, lambda model: model.tradeoff(points), study=("tradeoff", points))


@router.get("/v1/models/{id}/curves", response_model=schemas.Curves)
async def read_curves(
    request: Request,
    points: Annotated[int, Query(ge=2, le=1000)] = 100,
    coverage: Annotated[float, Query(gt=0, lt=1, description="Of the band")] = 0.9,
) -> Response:
    """For each curve, the prediction across its feature's range with the other features typical, and a band."""
    return await _look(request, lambda model: model.curves(points, coverage), study=("curves", points, coverage))


@router.get(
    "/v1/models/{id}/formula",
    response_model=dict[str, Any],
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
async def read_formula(request: Request, language: Literal["c", "python", "json"] = "json") -> Response:
    """The served model as source with a function `predict`, which needs only the language; or as data."""
    if language == "json":
        return await _look(request, lambda model: model.formula(language))
    source = (
        await service_of(request).fleet.actor(model_id(request)).read(lambda replica: replica.model.formula(language))
    )
    return Response(source, media_type="text/plain")


@router.get("/v1/models/{id}/rejected", response_model=schemas.Rejected)
async def read_rejected(request: Request) -> Response:
    """The latest rejected rows, and counts by reason."""
    known = await service_of(request).fleet.catalog.describe(model_id(request), rejected=True)
    rows = [{"time": iso_time(time)} | row for time, row in known.rejected]
    return json_response({"counts": dict(sorted(known.counts.items())), "rows": rows})


def _history_csv(model: Model, with_times: bool) -> bytes:
    history = model.history()
    if with_times:
        rows = [[*row, time] for row, time in zip(history["rows"], history["times"], strict=True)]
        history = {"columns": [*history["columns"], "time"], "rows": rows}
    return table_as_csv(history)


async def _look(
    request: Request, look: Callable[[Model], object], headers: dict[str, str] | None = None, study: Hashable = None
) -> Response:
    actor = service_of(request).fleet.actor(model_id(request))
    document = await actor.read(lambda replica: dump_json(look(replica.model)), study=study)
    return Response(document, headers=headers, media_type="application/json")
