"""A format is one file and one line in a table."""

import pyarrow as pa

from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.export import formats

ARROW = """
import pyarrow as pa

def write(file, selection, options):
    with pa.ipc.new_file(file, selection.schema) as writer:
        return sum(writer.write(batch) or len(batch) for batch in selection.batches())
"""


def test_a_format_that_is_added_is_exported(out, export, tmp_path, monkeypatch):
    (tmp_path / "arrow.py").write_text(ARROW)
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(tmp_path)])
    monkeypatch.setitem(formats.FORMATS, ".arrow", "arrow")
    assert pa.ipc.open_file(export("a.arrow")).read_all().equals(Archive(out).table())
