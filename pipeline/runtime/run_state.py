"""What a run says of itself to its server."""

import threading
from dataclasses import dataclass, field

from boresight.schemas.mission import Mission


@dataclass
class RunState:
    mission: Mission  # the one in force
    stop: threading.Event = field(default_factory=threading.Event)
    reloads: int = 0
    refused_reloads: int = 0
    is_current: bool = True  # False while a refused mission or TLE file is the newest that was read
    is_delivering: bool = True  # False while a day's statistics or definitive file cannot be made
