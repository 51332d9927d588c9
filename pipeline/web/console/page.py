"""The files of the page. The scripts share one scope, and are joined in this order."""

from importlib.resources import files

_PACKAGE = "boresight.pipeline.web.console"
_DRAWING = (
    "dom.js",
    "format.js",
    "lanes.js",
    "marks.js",
    "plots.js",
    "figures.js",
    "sensors.js",
    "table.js",
    "events.js",
)
CONSOLE = ("link.js", "attitude.js", "fleet.js", "spacecraft.js", "console.js")

# With Trusted Types, the browser itself refuses to take any string as markup.
FORBIDDEN = "default-src 'none'; img-src data:; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"


def assets(*names: str, package: str = _PACKAGE) -> str:
    return "\n".join((files(package) / "assets" / name).read_text("utf-8") for name in names)


def shared_script() -> str:
    """What the console and the report both draw with. Each copy of uPlot must carry its licence."""
    return f'"use strict";\n/*\n{assets("uplot/LICENSE")}\n*/\n{assets("uplot/uPlot.iife.min.js", *_DRAWING)}\n'


def shared_style() -> str:
    return assets("uplot/uPlot.min.css", "common.css", "paper.css") + "\n"
