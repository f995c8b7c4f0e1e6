"""The routes put together: all of them for `serve`, and health and metrics alone for a worker."""

from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from joinable.web import (
    decisions,
    domains,
    evidence,
    health,
    joins,
    questions,
    relationships,
    search,
    similar,
    tables,
    tuning,
)
from joinable.web.access import Access
from joinable.web.backend import Backend
from joinable.web.guard import Guard
from joinable.web.replies import ERRORS, Refusal, error_reply
from joinable_index.errors import InvalidInput, JoinableError

_PAGE = Path(__file__).with_name("page")


def make_app(backend: Backend, access: Access, *, api: bool = True) -> FastAPI:
    # FastAPI's own documentation pages load scripts from another site.
    app = FastAPI(title="joinable", version=version("joinable"), docs_url=None, redoc_url=None)
    app.router.redirect_slashes = False
    app.state.backend, app.state.access = backend, access
    app.state.joins = joins.JoinQueue()
    app.add_middleware(Guard, access=access)
    for kind in (JoinableError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _explain)
    app.include_router(health.probes)
    if api:
        for routes in (
            search,
            joins,
            relationships,
            decisions,
            evidence,
            questions,
            tuning,
            similar,
            domains,
            tables,
            health,
        ):
            app.include_router(routes.router, responses=ERRORS)
        app.add_api_route("/", _page, name="page", include_in_schema=False)
        app.mount("/page", StaticFiles(directory=_PAGE))
    return app


async def _page() -> FileResponse:
    return FileResponse(_PAGE / "index.html")


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return error_reply(InvalidInput(f"The {first['loc'][-1]} is wrong: {first['msg']}."))
    if isinstance(error, HTTPException):
        advice = f"{error.detail}. /openapi.json lists the routes."
        response = error_reply(Refusal(error.status_code, "invalid_input", advice))
        response.headers.update(error.headers or {})
        return response
    if isinstance(error, JoinableError):
        return error_reply(error)
    return error_reply(JoinableError("The request failed. See the server's log."))
