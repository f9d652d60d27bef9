"""Puts the application together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from app.api import openapi
from app.api.context import Service
from app.api.failures import as_problem
from app.api.observation import Observer
from app.api.routes import jobs, operation, results, tensors
from app.config import Config
from app.jobs import Backend
from app.web import add_page


def create_app(config: Config) -> FastAPI:
    registry, request_seconds = operation.process_metrics()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[dict[str, Any]]:
        app.state.stopping = asyncio.Event()
        with Backend(config) as backend:
            service = Service(config, backend, app.state.stopping)
            with closing(service.changes):
                yield {"service": service, "registry": registry}

    app = FastAPIOffline(
        title="tensorfill",
        version=version("tensorfill"),
        description=openapi.DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        static_url="/docs/assets",
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
        # The observer answers all other exceptions; these two would meet FastAPI's own handlers.
        exception_handlers={HTTPException: _refuse, RequestValidationError: _refuse},
    )
    app.add_middleware(Observer, request_seconds=request_seconds)
    for routes in (jobs, tensors, results, operation):
        app.include_router(routes.router)
    add_page(app)
    openapi.complete_document(app)
    return app


async def _refuse(request: Request, error: Exception) -> Response:
    return as_problem(error).response(request.state.request_id)
