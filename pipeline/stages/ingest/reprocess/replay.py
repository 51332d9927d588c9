"""Decoding the kept bytes of one source again, in the order in which they came."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pyarrow as pa

from boresight.estimators import TIME
from boresight.pipeline.core import leaps
from boresight.pipeline.core.partitions import runs
from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED, Chunk, empty_chunk, merge, rejection
from boresight.pipeline.stages.ingest.clocks import FileClocks
from boresight.pipeline.stages.ingest.clocks.correlation import Correlator
from boresight.pipeline.stages.ingest.kept import FILE
from boresight.pipeline.stages.ingest.packets.decoder import PacketDecoder
from boresight.pipeline.stages.ingest.packets.messages import MessageDecoder
from boresight.pipeline.stages.ingest.packets.stream import Stream
from boresight.pipeline.stages.ingest.reprocess.index import WholeFiles
from boresight.pipeline.stages.ingest.reprocess.progress import DayLedger
from boresight.pipeline.stages.ingest.sources.file_job import file_decoders, shorten_letters, stamp_arrivals
from boresight.schemas import records
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import Feed, Mission, Tap
from boresight.schemas.time import DAY, SECOND, now_ns

_TOGETHER_NS = 10 * SECOND  # pieces of a stream that came within this long are decoded at once
_MOST_CONNECTIONS = 1024  # more than can have been open together
_ENOUGH_ROWS = 50_000
_LONGEST_NAME = 250


@dataclass
class _File:
    """A copy of a watched file, which grows as that did."""

    path: Path
    state: dict[str, Any] | None = None
    received_ns: int = 0
    letter_bytes: int = 0
    has_failed: bool = False


class Replay:
    """A resumed run decodes from the start again and drops what it has passed on, so no decoder's state is stored."""

    def __init__(self, mission: Mission, feed: Feed, source: str, folder: Path) -> None:
        self._mission, self._feed, self._source, self._folder = mission, feed, source, folder
        self._correlator, self._clocks = Correlator(feed), FileClocks(feed, None)
        self._leap_state = leaps.unheard(len(mission.spacecraft))
        self._checks_clock = np.array([craft.check_clock for craft in mission.spacecraft])
        self._connections: dict[str, tuple[Stream, int]] = {}  # with the last time of receipt, the least recent first
        self._files: dict[str, _File] = {}

    def chunks(self, ledger: DayLedger) -> Iterator[Chunk]:
        whole, any_new = WholeFiles(), False
        for batch, is_new in ledger.batches("raw", self._source):
            rows, any_new = whole.usable(batch), any_new or is_new
            chunks = self._gathered(self._decode(rows.filter(rows.column("bytes").is_valid())))
            last = None
            for chunk in chunks:
                if last:
                    yield last
                last = chunk if is_new else None
            if is_new:  # with the batch's last chunk, so that a crash repeats none of a batch that gives only one
                ledger.enter("raw", self._source, batch)
            yield last or empty_chunk(self._mission.width)
        if any_new:
            yield from self._gathered(self._finish())

    @cached_property
    def _packets(self) -> PacketDecoder:
        return PacketDecoder(self._mission, self._feed)

    @cached_property
    def _messages(self) -> MessageDecoder:
        return MessageDecoder(self._mission, self._feed, None)

    @cached_property
    def _open_file(self) -> Any:
        """A table's decoder may look into the other files of its source, so that must be the folder of copies."""
        taps = []
        for tap in self._feed.taps:
            copy = tap.source.model_copy(update={"path": str(self._folder), "url": None, "watch": True})
            sources = tuple(copy if source is tap.source else source for source in tap.spacecraft.sources)
            taps.append(Tap(tap.index, tap.spacecraft.model_copy(update={"sources": sources}), copy))
        return file_decoders(self._mission, Feed(tuple(taps)))

    def _decode(self, rows: pa.RecordBatch) -> Iterator[Chunk]:
        names = rows.column("stream").dictionary_encode()
        streams, times = names.indices.to_numpy(), rows.column("tai_ns").to_numpy()
        is_message = np.array([not name for name in names.dictionary.to_pylist()], bool)[streams]
        if is_message.any():
            yield self._decode_messages(rows.filter(is_message))
        pieces = np.flatnonzero(~is_message)
        for _, together in runs(times[pieces] // _TOGETHER_NS):
            for code in np.unique(streams[pieces[together]]).tolist():
                name, own = names.dictionary[code].as_py(), pieces[together][streams[pieces[together]] == code]
                offsets = rows.column("offset").to_numpy()[own]
                # A file that was replaced starts again from nothing.
                for part in filter(len, np.split(own, np.flatnonzero(offsets == 0))):
                    data = b"".join(rows.column("bytes").take(part).to_pylist())
                    offset, received_ns = rows.column("offset")[int(part[0])].as_py(), int(times[part[-1]])
                    feed = self._feed_file if name.startswith(FILE) else self._feed_connection
                    yield from feed(name, offset, data, received_ns)

    def _decode_messages(self, rows: pa.RecordBatch) -> Chunk:
        messages, offsets = rows.column("bytes").to_pylist(), rows.column("offset").to_pylist()
        received_ns = rows.column("tai_ns").to_numpy()
        chunk = self._messages.decode(messages, received_ns, self._source, offsets)
        return self._correlated(chunk).decoded_from_messages(messages, received_ns, offsets)

    def _feed_connection(self, name: str, offset: int, data: bytes, received_ns: int) -> Iterator[Chunk]:
        known = self._connections.pop(name, None)
        stream = known[0] if known else Stream(self._packets, self._source, {"offset": offset})
        self._connections[name] = stream, received_ns
        chunk = stream.feed(data, received_ns) or empty_chunk(self._mission.width)
        yield self._correlated(chunk).decoded_from(data, received_ns, offset, name)
        if len(self._connections) > _MOST_CONNECTIONS:
            yield from self._end_connection(next(iter(self._connections)))

    def _end_connection(self, name: str) -> Iterator[Chunk]:
        stream, received_ns = self._connections.pop(name)
        if chunk := merge([stream.pause(), stream.leftovers()]):
            yield self._correlated(chunk).decoded_from(b"", received_ns, 0, name)

    def _feed_file(self, name: str, offset: int, data: bytes, received_ns: int) -> Iterator[Chunk]:
        if offset == 0:
            yield from self._read_file(name, True) if name in self._files else ()
            self._files[name] = _File(self._folder / quote(name, safe="")[-_LONGEST_NAME:])
            self._clocks.restart(name.removeprefix(FILE))
        with self._files[name].path.open("ab" if offset else "wb") as file:
            file.write(data)
        self._files[name].received_ns = received_ns
        yield empty_chunk(self._mission.width).decoded_from(data, received_ns, offset, name)
        yield from self._read_file(name, False)

    def _read_file(self, name: str, is_whole: bool) -> Iterator[Chunk]:
        file, shown = self._files[name], name.removeprefix(FILE)
        # As when it was watched, a table's last row needs its line end.
        if file.has_failed or (is_whole and not self._feed.source.has_packets):
            return
        try:
            decoder = self._open_file(str(file.path), file.state)
            while chunk := decoder.read(is_whole):
                chunk.dead_letters = [letter._replace(source=shown) for letter in chunk.dead_letters]
                file.letter_bytes = shorten_letters(chunk, file.letter_bytes)
                stamp_arrivals(chunk, file.received_ns)
                yield self._clocks.apply(chunk, shown).decoded_from(b"", file.received_ns, 0, name)
            file.state = decoder.state()
        except BoresightError as error:
            file.has_failed = True
            yield rejection(self._mission.width, shown, 0, str(error).replace(str(file.path), shown))

    def _finish(self) -> Iterator[Chunk]:
        for name in list(self._connections):
            yield from self._end_connection(name)
        for name in self._files:
            yield from self._read_file(name, True)

    def _correlated(self, chunk: Chunk) -> Chunk:
        chunk.arrivals = self._correlator.apply(chunk.arrivals)[0]
        return chunk

    def _gathered(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        held: list[Chunk] = []
        load = 0
        for chunk in chunks:
            held.append(chunk)
            load += len(chunk.arrivals.samples) + chunk.side_load()
            if load >= _ENOUGH_ROWS:
                yield self._screened(held)
                held, load = [], 0
        if held:
            yield self._screened(held)

    def _screened(self, chunks: list[Chunk]) -> Chunk:
        """Set aside what a live run would. The rest loses its times of receipt, since there is to be no `live`."""
        chunk = merge(chunks) or chunks[0]
        spacecraft, samples, _ = chunk.arrivals
        leapt = leaps.find_leaps(self._leap_state, *chunk.arrivals) & self._checks_clock[spacecraft]
        future = samples[:, TIME] > np.maximum(self._leap_state[spacecraft, leaps.NEWEST], now_ns()) + DAY
        chunk.arrivals = chunk.arrivals._replace(received_ns=np.full(len(samples), NOT_RECEIVED))
        chunk.move_aside({records.LEAPT: np.flatnonzero(leapt), records.FUTURE: np.flatnonzero(future & ~leapt)})
        chunk.kept_as = self._source
        return chunk
