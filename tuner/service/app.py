"""The web application."""

from __future__ import annotations

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import asdict
from importlib import metadata, util
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from objectives.errors import InputError, shorten
from studies.errors import NotFound, QueueFull, StoreError, Taken
from studies.location import locate
from studies.store import Store
from tuner.service import job_routes, study_routes
from tuner.service.context import Context
from tuner.service.guard import Guard, refusal
from tuner.service.limits import Limits
from tuner.service.supervisor import Supervisor

_STATIC = Path(__file__).parent / "static"
_STATUSES: dict[type[Exception], int] = {NotFound: 404, Taken: 409, QueueFull: 429}


def _plotly() -> Path:
    """Its script, from the installed package, so that the page needs no network."""
    spec = util.find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def create_app(
    db: str | Path | None = None,
    *,
    token: str | None = None,
    hosts: Sequence[str] = (),
    workers: int = 2,
    limits: Limits | None = None,
) -> FastAPI:
    """`hosts` are names that the service answers to, besides those of loopback."""
    location, limits = locate(db), limits or Limits()
    address = location.url.render_as_string(hide_password=False) if location.url else location.path
    if address is None:
        raise InputError("--db: the service's workers cannot share a database in memory. Name a file.")
    store = Store(db)
    supervisor = Supervisor(store.jobs, str(address), workers=workers, seconds=limits.job_seconds)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        supervisor.start()
        with store:
            yield
            supervisor.stop()

    # FastAPI's own pages for the description load their scripts from the network.
    app = FastAPI(
        title="tuner",
        version=metadata.version("loop-tuner"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
    )
    app.state.context = Context(store, supervisor, limits)
    app.add_middleware(Guard, token=token, hosts=hosts, limits=limits)
    app.include_router(job_routes.router)
    app.include_router(study_routes.router)
    app.mount("/static", StaticFiles(directory=_STATIC))

    @app.exception_handler(InputError)
    @app.exception_handler(StoreError)
    def refuse(_: Request, error: Exception) -> Response:
        message = str(error).removeprefix(f"{store.location}: ")
        return refusal(_STATUSES.get(type(error), 422), message.encode(errors="backslashreplace").decode())

    @app.exception_handler(RequestValidationError)
    def malformed(_: Request, error: RequestValidationError) -> Response:
        fault = error.errors()[0]
        return refusal(422, f"{shorten('.'.join(map(str, fault['loc'])))}: {shorten(fault['msg'], 200)}")

    @app.get("/api/limits", tags=["jobs"])
    def stated_limits() -> dict[str, Any]:
        return asdict(limits)

    @app.get("/", include_in_schema=False)
    def dashboard() -> Response:
        return FileResponse(_STATIC / "index.html")

    @app.get("/plotly.js", include_in_schema=False)
    def plotly() -> Response:
        return FileResponse(_plotly())

    return app
