"""A progress bar, on a terminal only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from boresight.pipeline.runtime.progress import Progress


@contextmanager
def progress_bar(is_live: bool) -> Iterator[Callable[[Progress], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(unit=" packets" if is_live else "B", unit_scale=True, leave=False, dynamic_ncols=True) as bar:

        def show(progress: Progress) -> None:
            if is_live:
                bar.n = progress.groups["ingest"].totals["received"]
            elif progress.source_bytes[1]:
                bar.n, bar.total = progress.source_bytes
            bar.set_postfix_str(f"{progress.groups['estimate'].totals['estimates']:,} estimates")

        yield show
