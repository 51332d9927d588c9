"""The report: one HTML file that holds its data, and draws it with the console's code."""

import base64
import gzip
import hashlib
import json
import time
from collections.abc import Sequence
from pathlib import Path
from string import Template
from typing import Any

from tqdm import tqdm

from boresight.pipeline.core.files import write_atomically
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.report.content import dead_letter_reasons, describe, period_of
from boresight.pipeline.tools.simulator.truth import find_truth
from boresight.pipeline.web.console.page import FORBIDDEN, assets, shared_script, shared_style
from boresight.pipeline.web.console.thinning import unix_seconds
from boresight.schemas.errors import UsageError, did_you_mean

VERSION = 1
REPORT = "report.html"

# For one spacecraft. Each of a fleet gets fewer, so that the file grows only slowly with the fleet.
_BUCKETS, _EVENTS = 8000, 2000


def write_report(folder: Path, to: Path | None = None, spacecraft: Sequence[str] | None = None) -> Path:
    archive = Archive(folder)
    fleet = archive.mission.by_name
    everyone = sorted({*fleet, *archive.spacecraft()})
    names = _chosen(everyone, spacecraft)
    truth = find_truth(folder, archive.mission.file)
    buckets, events = (max(round(most / len(names) ** 0.7), 16) for most in (_BUCKETS, _EVENTS))
    rows = []
    for name in tqdm(names, "report", unit="spacecraft", disable=None, leave=False, delay=1):
        row, history = describe(archive, name, fleet.get(name), truth, buckets, events)
        rows.append(row | {"history": _packed(history)})
    content = {
        "version": VERSION,
        "mission": Path(archive.mission.file).name,
        "written_at": time.time(),
        "period": (period := period_of(archive, everyone)) and unix_seconds(period),
        "fleet_size": len(everyone),
        "totals": archive.totals,
        "dead_letters": dead_letter_reasons(archive),
        "spacecraft": rows,
    }
    path = to or folder / REPORT
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, _page(content).encode())
    return path


def _chosen(names: list[str], wanted: Sequence[str] | None) -> list[str]:
    for name in wanted or ():
        if name not in names:
            raise UsageError(f'--spacecraft: no spacecraft is named "{name}".{did_you_mean(name, names)}')
    return sorted(set(wanted or names))


def _packed(history: dict[str, Any]) -> str:
    """The browser unpacks a spacecraft's history only when it is shown."""
    return base64.b64encode(gzip.compress(_json(history).encode(), compresslevel=3, mtime=0)).decode()


def _json(content: dict[str, Any]) -> str:
    """With no "<", so that no text can end the element that holds it."""
    return json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _page(content: dict[str, Any]) -> str:
    template = assets("report.html", package=__name__)
    style = shared_style() + assets("report.css", package=__name__)
    script = shared_script() + assets("trends.js", "report.js", package=__name__)
    policy = f"{FORBIDDEN}; style-src '{_digest(style)}'; script-src '{_digest(script)}'"
    return Template(template).substitute(policy=policy, style=style, script=script, content=_json(content))


def _digest(text: str) -> str:
    return f"sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}"
