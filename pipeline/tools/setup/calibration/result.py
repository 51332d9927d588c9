"""`calibrate` as a function."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from boresight.pipeline.core.files import write_atomically
from boresight.pipeline.tools.setup.calibration.report import describe_calibration
from boresight.pipeline.tools.setup.calibration.rewrite import rewritten
from boresight.pipeline.tools.setup.calibration.spacecraft import Calibrated, Residuals, calibrate_excerpt
from boresight.pipeline.tools.setup.calibration.values import Value
from boresight.pipeline.tools.setup.checking.report import refuse_mistakes
from boresight.pipeline.tools.setup.request import Data
from boresight.pipeline.tools.setup.wording import Transcript
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import Mission
from boresight.schemas.mission.load import read_text


@dataclass(frozen=True, repr=False)
class Calibration:
    """As text, it is what the command prints."""

    failures: dict[str, str]  # why a spacecraft could not be calibrated
    _results: list[Calibrated]
    _mission: Mission
    _source: str  # the mission file as it was read
    _text: str

    @property
    def values(self) -> list[Value]:
        return [value for result in self._results for value in result.values]

    @property
    def residuals(self) -> list[Residuals]:
        return [residuals for result in self._results for residuals in result.residuals]

    @property
    def warnings(self) -> dict[str, list[str]]:
        return {result.excerpt.spacecraft.name: result.warnings for result in self._results}

    def write(self, path: str | os.PathLike[str]) -> None:
        """The mission file with the fitted values."""
        check_is_new(path)
        text = rewritten(self._source, self._mission, self._results, os.path.dirname(os.path.abspath(path)))
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(Path(path), text.encode())

    def __repr__(self) -> str:
        return self._text


def check_is_new(path: str | os.PathLike[str]) -> None:
    if os.path.lexists(path):
        raise UsageError(f"{path}: it exists, and is not overwritten. Give another name.")


def calibrate(data: Data, force: bool = False, show: Callable[[str], None] = lambda _: None) -> Calibration:
    """`show` is given each line as soon as it is known."""
    file, source = data.whole.file, read_text(data.whole.file)
    results, failures, transcript = [], {}, Transcript(show)
    transcript.add(f"warning: {warning}" for warning in data.warnings)
    for excerpt in data.excerpts:
        name = excerpt.spacecraft.name
        if not force:
            refuse_mistakes(file, excerpt, allowed=("calibration", "unknown"))
        try:
            result = calibrate_excerpt(excerpt)
        except BoresightError as error:
            failures[name] = str(error)
            transcript.add([f'Spacecraft "{name}" is left as it was: {error}.', ""])
            continue
        if result.sampling_doubt and not force:
            raise UsageError(f'{file}: spacecraft "{name}": {result.sampling_doubt}. If not, --force fits the offset.')
        results.append(result)
        transcript.add([*describe_calibration(result), ""])
    if not results:
        name, reason = next(iter(failures.items()))
        raise BoresightError(f'{file}: nothing usable in the input: spacecraft "{name}": {reason}.')
    return Calibration(failures, results, data.whole, source, str(transcript))
