"""One self-contained HTML page for any result."""

import base64
import io
import warnings

from jinja2 import Environment, PackageLoader
from matplotlib import rc_context

from adtopt import __version__
from adtopt.core.document import Chart, Reportable
from adtopt.core.files import PathLike
from adtopt.core.outputs import write_as
from adtopt.core.report.plots import STYLE, draw


def write_report(result: Reportable, path: PathLike) -> None:
    """Write one HTML page to `path`, for a `result`, an evaluation, a fit or a study. It works offline.

    Examples
    --------
    >>> adtopt.write_report(adtopt.solve(adtopt.example("led-gamma-budget")), "led.html")
    """
    environment = Environment(loader=PackageLoader(__package__), autoescape=True, trim_blocks=True)
    text = {"title": result.title, "parts": result.parts(), "appendix": result.appendix()}
    figures = [(chart, _picture(chart)) for chart in result.charts()]
    text["conclusion"] = " ".join(result.conclusion())
    page = environment.get_template("page.html").render(text, figures=figures, version=__version__)
    write_as("a report", path, page, result.inputs())


def _picture(chart: Chart) -> str:
    svg = io.BytesIO()
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser's fonts draw the text
        draw(chart).savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
