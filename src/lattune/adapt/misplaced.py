"""Sources that were given as lattices, as by `--source A B`."""

import codecs
import os
from contextlib import closing

from lattune.errors import InputError
from lattune.formats.lattices.nbest import is_nbest
from lattune.formats.lattices.recogniser_lists import holds_lists
from lattune.formats.lattices.slf_text import is_slf
from lattune.formats.lm.arpa import DATA_LINE
from lattune.formats.lm.models import is_binary_model
from lattune.io.specifiers import SLF_SUFFIX, Archive, Inputs, list_archives, listed_inputs

_REPEAT = "If it is a source, repeat the flag, as in --source A --source B"


def check_lattices(lattices: Inputs) -> None:
    """A damaged archive fails alone, later; but a source among the lattices stops the run."""
    given = listed_inputs(lattices)
    for item in (one for one in given if isinstance(one, str | os.PathLike)):
        try:
            archives = list_archives(item)
        except InputError as error:
            hint = f". {_REPEAT}" * (len(given) > 1 and os.path.isdir(item))
            raise InputError(f"{error}{hint}") from None
        if archives[0].name == os.fspath(item) and _is_source(archives[0]):
            raise InputError(f"{item}: was given as lattices, but holds none. {_REPEAT}")


def _is_source(archive: Archive) -> bool:
    name = os.path.basename(archive.name)
    suffix = SLF_SUFFIX.search(name)
    if archive.is_scp or name.startswith("lat.") or ".ark" in name or (suffix and suffix[1]):
        return False
    if not os.path.isfile(archive.name):  # a pipe can be read only once
        return False
    try:
        with closing(archive.blocks(1 << 16)) as blocks:
            head = next(blocks, b"")
    except InputError:
        return False
    if is_binary_model(head):
        return True
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        head = head.decode("utf-16", "ignore").encode()
    if b"\0" in head or is_slf(head) or is_nbest(head) or holds_lists(head):
        return False
    # In Kaldi's text form, an id stands alone on its line, and most other lines start with a state.
    rows = [fields for line in head.split(b"\n")[:200] if (fields := line.split())]
    if 2 * sum(not row[0].isdigit() and len(row) > 1 for row in rows) > len(rows):
        return True
    return bool(DATA_LINE.search(head))
