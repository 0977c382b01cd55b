"""Arrow's own files and streams, such as Feather files and those that Hugging Face saves."""

from contextlib import ExitStack

import pyarrow as pa

from ted_dask.formats.document import Document, Items
from ted_dask.formats.tabular.arrow_tables import Stream
from ted_dask.formats.tabular.typed import damage_reported, read_table


def read(document: Document) -> Items:
    with ExitStack() as stack, damage_reported("Arrow"):
        stream = stack.enter_context(document.seekable())
        size = stream.seek(0, 2)
        stream.seek(0)
        if document.first_block.startswith(b"ARROW1"):
            file = pa.ipc.open_file(stream)
            schema, batches = file.schema, map(file.get_batch, range(file.num_record_batches))
        else:
            batches = pa.ipc.open_stream(stream)
            schema = batches.schema

        def counted(rows: pa.RecordBatch) -> pa.RecordBatch:
            document.share_read = stream.tell() / size
            return rows

        yield from read_table(document, Stream(schema, map(counted, batches)))
