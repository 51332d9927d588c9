"""The `boresight` command: parses the call, and turns failures into one line and an exit status."""

import argparse
import errno
import importlib
import io
import os
import sys
from collections.abc import Sequence

from boresight.pipeline.core.imports import spare_arrow_pandas, spare_structlog_rich
from boresight.schemas.errors import FULL_DISK_ADVICE, BoresightError

COMMANDS = {
    "demo": "simulate a small fleet, run it, and write the report",
    "init": "draft a mission file from packets and their definitions, tables or AEMs",
    "check": "decode a sample and test the mission file against it",
    "run": "turn telemetry into attitude, rate and events",
    "status": "show each stage's lag and each spacecraft's health",
    "verify": "check an output folder for damaged or missing files, and repair it",
    "backup": "copy an output folder as of one moment, also while it runs",
    "export": "write a product as CSV, Parquet, CCSDS AEM, SPICE CK or STK attitude",
    "deliver": "write the daily statistics and definitive files that are due, as a run does",
    "report": "write one self-contained HTML report",
    "xtce": "write the XTCE that declares the parameters that are sent to Yamcs",
    "calibrate": "fit each sensor's scale, offset, mounting and time offset",
    "tune": "fit sensor and process noise to the data",
    "simulate": "make packets, XTCE, truth and a mission file from a scenario",
}


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    parser = argparse.ArgumentParser(prog="boresight", description="Attitude and body rate from a fleet's telemetry.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name in argv[:1]:
            module = importlib.import_module(f"boresight.pipeline.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(main=module.main, prepare=getattr(module, "prepare", None))
    args = parser.parse_args(argv)
    if args.prepare:  # what must come before any library is imported
        args.prepare()

    spare_structlog_rich()
    from boresight.pipeline.cli.logs import configure_logging

    configure_logging()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may have letters that the terminal lacks
    spare_arrow_pandas()
    try:
        return args.main(args) or 0
    except BoresightError as error:
        return _fail(str(error), error.exit_status)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        return 1
    except OSError as error:
        advice = FULL_DISK_ADVICE if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else ""
        return _fail((f"{error.filename}: {error.strerror}." if error.filename else f"{error}.") + advice, 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 1)


def _fail(message: str, status: int) -> int:
    print(f"boresight: {message}", file=sys.stderr)
    return status
