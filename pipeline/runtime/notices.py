"""Reading what a stage's partitions have posted on the bus's notice board as JSON."""

import json
from typing import Any

from boresight.pipeline.bus.interface import Bus
from boresight.schemas.records import check_version

VERSION = 1


def read_notices(bus: Bus, group: str) -> list[dict[str, Any]]:
    notices = [json.loads(body) for key, body in bus.board().items() if key.startswith(f"{group}/")]
    for notice in notices:
        check_version(notice["version"], VERSION, f"The notice of {group} on the bus")
    return notices
