"""NAME.meta.tsv: a header, and a row for each document of NAME.txt."""

from collections.abc import Sequence
from pathlib import Path

from lattune.errors import InputError, some
from lattune.formats.bounded import bounded_chunks, filled_lines
from lattune.formats.text.cells import as_text, split_cells
from lattune.formats.text.corpus import short_name
from lattune.io.files import PathLike


def metadata_path(text: PathLike) -> Path:
    return Path(text).absolute().with_name(f"{short_name(text)}.meta.tsv")


def read_metadata(path: PathLike, documents: Sequence[str]) -> dict[str, list[str]]:
    """Each column's value per document. Rows are matched by a `doc` column, or else by order."""
    rows = [(n, split_cells(line)) for n, line in filled_lines(bounded_chunks(path))]
    if not rows:
        raise InputError(f"{path}: is empty; it needs a header and a row for each document")
    (first, header), *rows = rows
    header = [column.lower() for column in header]
    while header and not header[-1]:
        header.pop()
    if len(header) == 1 and set(header[0]) & set(",;"):
        raise InputError(f"{path}, line {first}: has no tabs; save it as tab-separated values")
    if len(set(header)) < len(header):
        raise InputError(f"{path}, line {first}: names a column twice")
    for number, cells in rows:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {number}: has {len(cells)} columns, but the header on line {first} "
                f"has {len(header)}"
            )
        cells += [""] * (len(header) - len(cells))
    table = [cells for _, cells in rows]
    if "doc" in header and all(documents) and len(set(documents)) == len(documents):
        row_of: dict[str, list[str]] = {}
        for number, cells in rows:
            if row_of.setdefault(name := cells[header.index("doc")], cells) != cells:
                raise InputError(f"{path}, line {number}: is a second, different row for {name}")
        documents = [
            name if name in row_of or as_text(name) not in row_of else as_text(name)
            for name in documents
        ]
        if lacking := [name for name in documents if name not in row_of]:
            raise InputError(f"{path}: has no row whose `doc` is {some(lacking)}")
        table = [row_of[name] for name in documents]
    elif len(table) != len(documents):
        raise InputError(f"{path}: has {len(table):,} rows for {len(documents):,} documents")
    return {column: [cells[i] for cells in table] for i, column in enumerate(header)}
