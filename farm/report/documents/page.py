"""The report as one HTML file that holds everything it needs."""

import json

from bokeh.embed import json_item
from bokeh.resources import Resources

from farm.report.documents import markup
from farm.report.documents.content import Report
from farm.report.figures import bokeh_plots
from farm.report.figures.figure import Figure


def html(report: Report) -> bytes:
    """The page."""
    plots: dict[str, str] = {}

    def embed(figure: Figure) -> str:
        id, item = f"figure-{len(plots) + 1}", json_item(bokeh_plots.draw(figure))
        plots[id] = json.dumps(item, separators=(",", ":")).replace("<", "\\u003c")
        return id

    page = markup.environment().get_template("report.html")
    return page.render(
        name=report.summary["name"],
        sections=report.sections,
        embed=embed,
        plots=plots,
        bokeh="\n".join(Resources(mode="inline", components=["bokeh"]).js_raw),
    ).encode()
