"""The page: static files that use nothing but the public API."""

from app.web.site import add_page

__all__ = ["add_page"]
