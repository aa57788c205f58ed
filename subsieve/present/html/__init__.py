"""The report as one self-contained web page: inline CSS and SVG, no script, no outside request.

Python prepares the text and the numbers, and the Jinja2 files in `templates/` hold the markup. The
templates escape every value, so users' text always stays text.

- `page` gathers the parts and renders the templates. Start there.
- `headline`, `charts`, `columns`, `examples`, `pairs` and `tables` each prepare one kind of part,
  which the template of the same name lays out.
- `rich_text` describes text with emphasis or images in it, without markup.
- `svg` draws the charts, and `thumbnails` shrinks the rows' images.
"""

from typing import TYPE_CHECKING

from subsieve.exports import on_demand

if TYPE_CHECKING:
    from subsieve.present.html.page import render_html
else:
    __getattr__ = on_demand("subsieve.present.html", {"render_html": "page"})

__all__ = ["render_html"]
