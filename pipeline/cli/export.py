"""`boresight export`."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from boresight.pipeline.tools.export.formats import FORMATS, NoRows, Options, check_options, filled, write_file
from boresight.schemas.errors import UsageError

if TYPE_CHECKING:
    from boresight.pipeline.tools.export.selection import Selection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the output folder of a run")
    parser.add_argument(
        "--to",
        required=True,
        metavar="FILE",
        help=f"ends in {', '.join(FORMATS)}. With {{name}} or {{date}} in it, each spacecraft or day has its own file",
    )
    parser.add_argument(
        "--product",
        default="estimates",
        metavar="NAME",
        help="estimates (the default), live, smoothed, innovations, calibration, events, dead_letters, measurements, "
        "orbit, comparison or daily",
    )
    parser.add_argument("--spacecraft", action="append", metavar="NAME", help="only this one; may be repeated")
    parser.add_argument("--skip", action="append", metavar="HEALTH", help="leave out such rows; may be repeated")
    parser.add_argument(
        "--relative-to",
        choices=("lvlh", "itrf"),
        type=str.lower,
        help="attitude and rate against the orbit frame or the Earth-fixed one, with roll, pitch and yaw",
    )
    parser.add_argument("--instrument", action="append", metavar="NAME", help="add where it points; may be repeated")
    times = parser.add_argument_group("times")
    times.add_argument("--start", metavar="TIME", help="the first time to include, such as 2024-03-15T10:00:00Z")
    times.add_argument("--end", metavar="TIME", help="the last time to include")
    times.add_argument("--step", metavar="DURATION", help='resample to this step, such as 10 or "100 ms"')
    times.add_argument("--at", metavar="FILE", help="resample to the times in this file, one on each line")
    times.add_argument("--max-gap", metavar="DURATION", help="a longer step is a gap (default: found from the rows)")
    aem, default = parser.add_argument_group("attitude files"), Options()
    aem.add_argument("--rates", action="store_true", help="give the body rate too, as a CK always does")
    aem.add_argument("--naif-id", type=int, metavar="CODE", help="the spacecraft's code in SPICE, such as -143013")
    aem.add_argument("--aem-version", choices=("1.0", "2.0"), default=default.version, help="default: %(default)s")
    aem.add_argument("--xml", action="store_true", help="XML in place of KVN, as the suffix .xml also gives")
    aem.add_argument("--frame", type=_one_line, help="the name of the measurements' frame; nothing is rotated")
    aem.add_argument("--object-id", type=_one_line, default=default.object_id, metavar="ID", help="such as 2017-073A")
    aem.add_argument("--originator", type=_one_line, default=default.originator, metavar="NAME", help="who made it")


def _one_line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise argparse.ArgumentTypeError("expected one line of text")
    return text.strip()


def main(args: argparse.Namespace) -> None:
    import structlog

    from boresight.pipeline.storage.archive import Archive
    from boresight.pipeline.tools.export.instants import read_time_tags
    from boresight.pipeline.tools.export.results import select

    options = Options(args.aem_version, args.xml, args.frame, args.object_id, args.originator, args.rates, args.naif_id)
    check_options(Path(args.to), options)
    choices = {
        key: getattr(args, key) for key in ("start", "end", "step", "max_gap", "skip", "relative_to", "instrument")
    }
    at = read_time_tags(args.at) if args.at else None
    files = _files(args.to, select(Archive(args.folder), args.product, args.spacecraft, at=at, **choices))
    if args.naif_id is not None and len({name for each in files.values() for name in each.names()}) > 1:
        raise UsageError("--naif-id is the code of one spacecraft: choose it with --spacecraft")
    log, empty = structlog.get_logger(), 0
    for path, selection in files.items():
        try:
            rows = write_file(Path(path), selection, options)
        except NoRows as error:  # one such day or spacecraft does not keep the others from their files
            if (empty := empty + 1) == len(files):
                raise
            log.warning(f"not written: {error}", file=path)
        else:
            (log.info if rows else log.warning)("exported", product=args.product, rows=rows, file=path)
    if not files:
        log.warning("no rows match, so no file is written", product=args.product)


def _files(to: str, chosen: "Selection") -> "dict[str, Selection]":
    files = {to: chosen}
    if chosen.product == "dead_letters" and ("{name}" in to or "{date}" in to):
        raise UsageError("dead letters have no spacecraft and no time to fill in {name} or {date}")
    if "{name}" in to:
        files = {filled(to, name=name): replace(chosen, spacecraft=(name,)) for name in chosen.names()}
    if "{date}" in to:
        files = {filled(path, date=date): day for path, each in files.items() for date, day in each.days().items()}
    return files
