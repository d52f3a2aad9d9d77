"""The front of every request: its id, access, metrics and log line."""

import itertools
import logging
import re
import secrets
import time
from collections.abc import Awaitable, Callable, Iterable

from fastapi.routing import APIRoute
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hingeprox.api import metrics
from hingeprox.api.access import Access, Need, influx_keys
from hingeprox.api.parameters import query
from hingeprox.api.process import logs
from hingeprox.api.responses import INFLUX_WRITES, Refusal, problem_response
from hingeprox.api.routes.influx import written_model
from hingeprox.api.service import Service

logger = logging.getLogger(__name__)

_MODELS = "/v1/models/"
_MODEL = _MODELS + "{id}"
_READINESS = ("/readyz", "/health")
_OPEN_PATHS = ("/", "/docs", "/openapi.json", "/favicon.ico", "/healthz", "/ping", *_READINESS)
_POSTS = {
    f"{_MODEL}/records": Need.INGEST,
    f"{_MODEL}/constraints": Need.INGEST,
    f"{_MODEL}/events": Need.INGEST,
    **dict.fromkeys(INFLUX_WRITES, Need.INGEST),
    f"{_MODEL}/predict": Need.READ,
    f"{_MODEL}/annotate": Need.READ,
    "/v1/columns": Need.READ,
    "/v1/draft": Need.READ,
    "/v1/levels": Need.READ,
}
_REQUEST_ID = re.compile(rb"[A-Za-z0-9._:-]{1,128}")
_MISPLACED_QUERY = re.compile("[?&].*", re.DOTALL)
_NO_SNIFFING = (b"x-content-type-options", b"nosniff")


class Gateway:
    """A route whose function takes only the request is called from here. FastAPI's routing, middleware and
    dependency solving would cost as much as everything else that a single record needs."""

    def __init__(self, app: ASGIApp, routes: Iterable[APIRoute], service: Service) -> None:
        self._app = app
        self._service = service
        self._access = Access(service.settings)
        self._id_prefix = secrets.token_hex(4).encode()
        self._requests = itertools.count(1)
        self._methods: dict[str, list[str]] = {}
        self._direct: dict[tuple[str, str], Callable[[Request], Awaitable[Response]]] = {}
        for route in routes:
            for method in route.methods or ():
                self._methods.setdefault(route.path, []).append(method)
                if route.endpoint.__annotations__.keys() == {"request", "return"}:
                    self._direct[method, route.path] = route.endpoint

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started = time.perf_counter()
        headers = dict(scope["headers"])
        request_id = headers.get(b"x-request-id")
        if request_id is None or not _REQUEST_ID.fullmatch(request_id):
            request_id = b"%s-%x" % (self._id_prefix, next(self._requests))
        logs.request_id.set(request_id.decode())
        route, model_id = _classify(scope["path"])
        scope.update(service=self._service, header_values=headers, held_bytes=0)
        request = Request(scope, receive)
        answered = False

        async def send_observed(message: Message) -> None:
            nonlocal answered
            if message["type"] == "http.response.start":
                answered = True
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", request_id), _NO_SNIFFING]
                self._observe(scope, route, message["status"], time.perf_counter() - started)
            await send(message)

        try:
            await self._dispatch(request, route, model_id, send_observed)
        except Exception as error:
            if not answered:
                await (await problem_response(request, error))(scope, receive, send_observed)
            elif "detail" not in scope:  # FastAPI raises again what it has already answered
                raise
        finally:
            self._service.queued_bytes -= scope["held_bytes"]

    async def _dispatch(self, request: Request, route: str, model_id: str, send: Send) -> None:
        scope = request.scope
        method = scope["method"]
        if method == "HEAD":
            # uvicorn keeps its own scope, and so still leaves the body out.
            method, scope = "GET", {**scope, "method": "GET"}
        need, headers = _need(method, route), scope["header_values"]
        if route in INFLUX_WRITES:
            self._access.check(need, written_model(request), headers, influx_keys(headers, query(request, "p")))
        else:
            self._access.check(need, model_id, headers)
        if route in self._methods and method not in self._methods[route]:
            allowed = ", ".join(self._methods[route])
            raise Refusal(405, f"this route takes {allowed}", {"Allow": allowed})
        if need is not Need.NOTHING and route != "/metrics" and not self._service.serving.is_set():
            await self._service.serving.wait()
        if endpoint := self._direct.get((method, route)):
            request.scope["path_params"] = {"id": model_id}
            await (await endpoint(request))(scope, request.receive, send)
        else:
            await self._app(scope, request.receive, send)

    def _observe(self, scope: Scope, route: str, status: int, seconds: float) -> None:
        method = scope["method"]
        known = method in self._methods.get(route, ())
        count, latency = metrics.request_meters(*((method, route) if known else ("other", "other")), status)
        count.inc()
        latency.observe(seconds)
        if (status >= 400 and route not in _READINESS) or self._service.settings.access_log:
            # Neither the query nor the headers: a client may have put a key in either.
            path = _MISPLACED_QUERY.sub("", scope["path"][:300])
            fields = {"method": method, "path": path, "status": status, "ms": round(1e3 * seconds, 2)}
            if "detail" in scope:
                fields["detail"] = scope["detail"][:500]
            logger.log(logging.WARNING if status >= 500 else logging.INFO, "request", extra={"fields": fields})


def _classify(path: str) -> tuple[str, str]:
    """The route's template, and the model's id if it has one."""
    if not path.startswith(_MODELS) or path == _MODELS:
        return path, ""
    model_id, slash, rest = path[len(_MODELS) :].partition("/")
    return _MODEL + slash + rest, model_id


def _need(method: str, route: str) -> Need:
    if method == "GET":
        return Need.NOTHING if route in _OPEN_PATHS or route.startswith("/static/") else Need.READ
    return _POSTS.get(route, Need.MANAGE) if method == "POST" else Need.MANAGE
