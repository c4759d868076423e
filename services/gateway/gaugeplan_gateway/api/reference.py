"""The OpenAPI document as a page, which loads nothing and runs no script."""

import re
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup, escape

from gaugeplan_reports.html.render import static_file


def reference_page(document: dict[str, Any]) -> str:
    templates = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    templates.filters["prose"] = lambda text: Markup(
        re.sub("`(.+?)`", r"<code>\1</code>", str(escape(text)))
    )
    template = files(__package__).joinpath("reference.html").read_text("utf-8")
    return templates.from_string(template).render(document, style=Markup(static_file("base.css")))
