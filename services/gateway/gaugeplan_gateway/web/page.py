"""Fills the page's template, and packs its styles and scripts into it."""

from importlib.resources import files

import jinja2
from markupsafe import Markup

from gaugeplan_core.study.option import CALIBRATE, DESIGN, SURVEY, Type
from gaugeplan_core.study.options import OPTIONS
from gaugeplan_reports.html.render import static_file


def gateway_page(*, needs_token: bool) -> str:
    templates = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    shown = [option for option in OPTIONS if option.label]
    return templates.from_string(_web_file("gateway.html")).render(
        needs_token=needs_token,
        Type=Type,
        plan_options=[option for option in shown if {DESIGN, SURVEY} & {*option.jobs}],
        # The readings go with their plan's study, which has settled the options that both take.
        calibration_options=[o for o in shown if CALIBRATE in o.jobs and DESIGN not in o.jobs],
        style=Markup(static_file("base.css") + _web_file("gateway.css")),
        script=Markup(_web_file("client.js") + _web_file("gateway.js")),
    )


def _web_file(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
