"""The mission file."""

from boresight.schemas.mission.load import load_mission
from boresight.schemas.mission.model import Feed, Mission, Spacecraft, Tap

__all__ = ["Feed", "Mission", "Spacecraft", "Tap", "load_mission"]
