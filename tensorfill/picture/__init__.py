"""A result on one page. Importing this loads matplotlib."""

from tensorfill.picture.page import as_html, draw, save

__all__ = ["as_html", "draw", "save"]
