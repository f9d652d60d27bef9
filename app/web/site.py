"""Serves the page, its assets and its example file."""

import mimetypes
from functools import cache
from pathlib import Path

from fastapi import FastAPI
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from app.example import FILE_NAME, make_example

_STATIC = Path(__file__).with_name("static")
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # The browser then refuses to parse any string as markup, so a label cannot become any.
    "require-trusted-types-for 'script'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "Referrer-Policy": "no-referrer",
    # Always revalidate, or an upgrade would leave a browser with modules of two releases.
    "Cache-Control": "no-cache",
}


class _Assets(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        return response


def add_page(app: FastAPI) -> None:
    # Browsers refuse a module of any other type, and a system's own table may name another.
    mimetypes.add_type("text/javascript", ".js")
    for path, endpoint in (("/", _index), ("/page/example", _example)):
        app.add_api_route(path, endpoint, methods=["GET", "HEAD"], include_in_schema=False)
    app.mount("/page", _Assets(directory=_STATIC))


async def _index() -> Response:
    return FileResponse(_STATIC / "index.html", headers=_HEADERS)


def _example() -> Response:
    headers = {**_HEADERS, "Content-Disposition": f'attachment; filename="{FILE_NAME}"'}
    return Response(_example_file(), headers=headers, media_type="text/csv")


@cache
def _example_file() -> bytes:
    return make_example().csv()
