"""What can be found wrong with a `[[definitive]]` table before the first day is due."""

from pathlib import Path

from boresight.estimators import HEALTH
from boresight.pipeline.core.filters import build_timeline
from boresight.schemas.errors import UsageError, did_you_mean
from boresight.schemas.mission import Mission, Spacecraft
from boresight.schemas.mission.delivery import Definitive


def check_definitive(mission: Mission) -> None:
    for table in mission.definitive:
        try:
            for state in set(table.skip) - set(HEALTH):
                raise UsageError(f'there is no health "{state}".{did_you_mean(state, HEALTH)}')
            fleet = [craft for craft in mission.spacecraft if table.takes(craft.name)]
            if table.naif_id is not None and len(fleet) > 1:
                raise UsageError('"naif_id" is the code of one spacecraft: choose it with "spacecraft"')
            for craft in fleet:
                _check(mission, craft, table)
        except UsageError as error:
            raise UsageError(f'{mission.file}: definitive "{table.to}": {error}') from None


def _check(mission: Mission, craft: Spacecraft, table: Definitive) -> None:
    from boresight.estimators import check_smoothable
    from boresight.pipeline.tools.daily.definitive import options_of
    from boresight.pipeline.tools.export.formats import check_contents
    from boresight.pipeline.tools.export.frames import frame_name
    from boresight.pipeline.tools.export.views import check_view

    frame = frame_name(mission, craft.name, table.relative_to, table.frame)
    check_contents(Path(table.to), options_of(table), frame, table.relative_to, table.instrument)
    check_view(craft, table.relative_to, table.instrument)
    try:
        if table.product == "smoothed":
            check_smoothable(build_timeline(mission, craft))
    except ValueError as error:
        raise UsageError(f'spacecraft "{craft.name}": {error}. Or give product = "estimates"') from None
