"""Liveness, readiness and metrics."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.responses import PlainTextResponse

from hingeprox.api import metrics, schemas
from hingeprox.api.responses import Refusal, json_response
from hingeprox.api.service import service_of
from hingeprox.store.errors import StoreUnavailable

router = APIRouter(tags=["operations"])


@router.get("/healthz", response_model=schemas.Health, openapi_extra={"security": []})
async def liveness(request: Request) -> Response:
    """The process answers."""
    return json_response({"status": "ok"})


@router.get("/readyz", response_model=schemas.Health, openapi_extra={"security": []})
async def readiness(request: Request) -> Response:
    """The kernels are warm and the store takes writes."""
    service = service_of(request)
    await service.fleet.catalog.check_writable()
    if service.fleet.threads.compiling:
        raise Refusal(503, "the kernels are being compiled")
    return json_response({"status": "ready"})


@router.get("/metrics", response_class=PlainTextResponse)
async def read_metrics(request: Request) -> Response:
    """Prometheus metrics, summed over this instance's workers."""
    try:
        metrics.MODELS.set(await service_of(request).fleet.catalog.count())
        metrics.STORE_UP.set(1)
    except StoreUnavailable:
        metrics.STORE_UP.set(0)
    return Response(metrics.exposition(), media_type=CONTENT_TYPE_PLAIN_0_0_4)
