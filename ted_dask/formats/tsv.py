"""Tab-separated text: as CSV, with the tab tried first."""

from ted_dask.formats import csv
from ted_dask.formats.document import Document, Items


def read(document: Document) -> Items:
    return csv.read(document, "\t,;| ")
