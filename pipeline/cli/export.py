"""`boresight export`."""

import argparse
from pathlib import Path

from boresight.pipeline.tools.export.formats import FORMATS, Options, format_for, write_file
from boresight.schemas.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the output folder of a run")
    parser.add_argument(
        "--to",
        required=True,
        metavar="FILE",
        help=f"ends in {', '.join(FORMATS)}. With {{name}} in it, each spacecraft gets its own file",
    )
    parser.add_argument(
        "--product",
        default="estimates",
        metavar="NAME",
        help="estimates (the default), live, smoothed, innovations, calibration, events or dead_letters",
    )
    parser.add_argument("--spacecraft", action="append", metavar="NAME", help="only this one; may be repeated")
    parser.add_argument("--skip", action="append", metavar="HEALTH", help="leave out such rows; may be repeated")
    times = parser.add_argument_group("times")
    times.add_argument("--start", metavar="TIME", help="the first time to include, such as 2024-03-15T10:00:00Z")
    times.add_argument("--end", metavar="TIME", help="the last time to include")
    times.add_argument("--step", metavar="DURATION", help='resample to this step, such as 10 or "100 ms"')
    times.add_argument("--at", metavar="FILE", help="resample to the times in this file, one on each line")
    times.add_argument("--max-gap", metavar="DURATION", help="a longer step is a gap (default: found from the rows)")
    aem, default = parser.add_argument_group("AEM"), Options()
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
    from dataclasses import replace
    from urllib.parse import quote

    import structlog

    from boresight.pipeline.storage.archive import Archive
    from boresight.pipeline.tools.export.instants import read_time_tags
    from boresight.pipeline.tools.export.results import select

    options = Options(args.aem_version, args.xml, args.frame, args.object_id, args.originator)
    if format_for(Path(args.to)) != "aem" and options != Options():
        raise UsageError(f"{args.to}: the AEM options apply only to .aem and .xml files")
    times = {key: getattr(args, key) for key in ("start", "end", "step", "max_gap")}
    at = read_time_tags(args.at) if args.at else None
    chosen = select(Archive(args.folder), args.product, args.spacecraft, at=at, skip=args.skip, **times)
    files = {args.to: chosen}
    if "{name}" in args.to:
        if args.product == "dead_letters":
            raise UsageError("dead letters have no spacecraft to fill in {name}")
        safe = {name: quote(name, safe="").replace(".", "%2E") for name in chosen.names()}
        files = {args.to.replace("{name}", safe[name]): replace(chosen, spacecraft=(name,)) for name in safe}
    log = structlog.get_logger()
    for path, selection in files.items():
        rows = write_file(Path(path), selection, options)
        (log.info if rows else log.warning)("exported", product=args.product, rows=rows, file=path)
