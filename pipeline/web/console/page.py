"""The files of the page. The scripts share one scope, and are joined in this order."""

from importlib.resources import files

# What the report uses too.
DRAWING = ("dom.js", "format.js", "scales.js", "lanes.js", "plots.js", "figures.js", "table.js", "events.js")
CONSOLE = ("link.js", "attitude.js", "fleet.js", "spacecraft.js", "console.js")

# With Trusted Types, the browser itself refuses to take any string as markup.
FORBIDDEN = "default-src 'none'; img-src data:; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"


def assets(*names: str, package: str = "boresight.pipeline.web.console") -> str:
    return "\n".join((files(package) / "assets" / name).read_text("utf-8") for name in names)
