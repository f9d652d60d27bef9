"""The HTTP API: routes, schemas, problems and access."""

from app.api.factory import create_app

__all__ = ["create_app"]
