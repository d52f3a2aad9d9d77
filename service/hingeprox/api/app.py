"""The application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from hingeprox import __version__
from hingeprox.api.dashboard import mount_dashboard
from hingeprox.api.gateway import Gateway
from hingeprox.api.openapi import DESCRIPTION, complete_document
from hingeprox.api.responses import problem_response
from hingeprox.api.routes import (
    annotate,
    changes,
    columns,
    drafts,
    estimates,
    events,
    gauges,
    health,
    influx,
    insight,
    models,
    transfer,
)
from hingeprox.api.service import Service
from hingeprox.errors import HingeproxError

_ROUTERS = [
    *(module.router for module in (models, events, changes, influx, estimates, insight)),
    *(module.router for module in (annotate, columns, drafts, transfer, health, gauges)),
]


class _Api(FastAPI):
    _document: dict[str, Any] | None = None

    def openapi(self) -> dict[str, Any]:
        if self._document is None:
            self._document = complete_document(super().openapi())
        return self._document


def create_app(service: Service) -> ASGIApp:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await service.start()
        yield
        await service.close()

    app = _Api(
        title="hingeprox",
        version=__version__,
        description=DESCRIPTION,
        lifespan=lifespan,
        # FastAPI's own pages load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    for kind in (HingeproxError, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, problem_response)
    for router in _ROUTERS:
        app.include_router(router)
    mount_dashboard(app)
    routes = [route for router in _ROUTERS for route in router.routes if isinstance(route, APIRoute)]
    return Gateway(app, routes, service)
