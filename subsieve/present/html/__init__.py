"""The report as one self-contained web page: inline CSS and SVG, no script, no outside request."""

from subsieve.present.html.page import render_html

__all__ = ["render_html"]
