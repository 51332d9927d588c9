"""A progress bar, on a terminal only."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from boresight.pipeline.runtime.progress import Progress
from boresight.pipeline.runtime.worker import Worker
from boresight.pipeline.stages.ingest.stage import Ingest


@contextmanager
def progress_bar(workers: Sequence[Worker], is_live: bool) -> Iterator[Callable[[Progress], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(unit=" packets" if is_live else "B", unit_scale=True, leave=False, dynamic_ncols=True) as bar:

        def show(progress: Progress) -> None:
            sizes = [s.bytes_read() for worker in workers for s in worker.stages.values() if isinstance(s, Ingest)]
            if is_live:
                bar.n = progress.groups["ingest"].totals["received"]
            elif sizes:
                bar.n, bar.total = map(sum, zip(*sizes, strict=True))
            bar.set_postfix_str(f"{progress.groups['estimate'].totals['estimates']:,} estimates")

        yield show
