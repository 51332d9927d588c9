"""Reproduce the papers' cases by seeded Monte Carlo, and write docs/papers.md with its plots."""

import argparse
import importlib
import re
import sys
import time
from pathlib import Path

from benchmarks.papers.page import markdown

PAPERS = ("lefferts", "choukroun", "lee", "azor", "stephens")
DOCS = Path(__file__).resolve().parents[2] / "docs"

INTRODUCTION = """\
# The papers, reproduced

Each estimator comes from one of five papers. This page sets each paper's figures beside Boresight's on the same case.
Where a paper leaves a parameter out, its section gives the one chosen. Where the printed form is wrong or
overconfident, the default is the corrected one. To choose an estimator, see [Estimators](estimators.md); for results on
flight telemetry, see [Real data](real-data.md).

    python -m benchmarks.papers                # every paper: rewrites this page and its plots
    python -m benchmarks.papers stephens       # one section
    python -m benchmarks.papers --effort 0.1 --out build/papers    # a tenth of the runs, written elsewhere

The Monte Carlo runs are seeded, so the figures do not depend on the machine's speed. The words of each section are in
its module in `benchmarks/papers/`: edit them there.
"""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"any of {', '.join(PAPERS)} (default: all)")
    parser.add_argument("--effort", type=float, default=1.0, help="scales the number of runs (default: 1)")
    parser.add_argument("--out", type=Path, default=DOCS, help="the folder for papers.md (default: docs)")
    arguments = parser.parse_args()
    if unknown := set(arguments.papers) - set(PAPERS):
        parser.error(f"no paper is named {min(unknown)}; the papers are {', '.join(PAPERS)}")

    arguments.out.mkdir(parents=True, exist_ok=True)
    page = arguments.out / "papers.md"
    for name in arguments.papers or PAPERS:
        started = time.process_time()
        section = importlib.import_module(f"benchmarks.papers.{name}").reproduce(arguments.effort)
        text = markdown(section, name, arguments.out)
        _replace_section(page, name, text)
        print(text)
        print(f"{name}: {time.process_time() - started:.0f} s of CPU, written to {page}", file=sys.stderr)


def _replace_section(page: Path, name: str, text: str) -> None:
    pieces = re.split(r"\n<!-- (\w+) -->\n", page.read_text(encoding="utf-8") if page.exists() else "")
    sections = dict(zip(pieces[1::2], pieces[2::2], strict=True)) | {name: text}
    body = "".join(f"\n<!-- {paper} -->\n{sections[paper]}" for paper in PAPERS if paper in sections)
    page.write_text(INTRODUCTION + body, encoding="utf-8")


if __name__ == "__main__":
    main()
