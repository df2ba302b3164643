"""A words.txt for lattices that spell their words out."""

from contextlib import closing
from itertools import chain

from lattune.errors import InputError
from lattune.formats.files import PathLike
from lattune.formats.outputs import check_outputs
from lattune.formats.slf import slf_words
from lattune.formats.slf_text import is_slf, parse_slf
from lattune.formats.specifiers import Inputs, list_archives, listed_inputs
from lattune.formats.symbols import write_symbols
from lattune.ngram.symbols import SymbolTable
from lattune.progress import track


def lattice_words(lattices: Inputs, *, out: PathLike | None = None) -> SymbolTable:
    """Number the words of SLF files in sorted order, after `<eps>`; `out` gets the words.txt.

    As in Kaldi, `#0`, `<s>` and `</s>` come last, so that the table also serves to compile a G.
    """
    lattices = listed_inputs(lattices)
    check_outputs({"the words": out}, {}, lattices)
    words: set[str] = set()
    for archive in track(list_archives(lattices), "Reading"):
        with closing(archive.blocks()) as blocks:
            head = next(blocks, b"")
            if not is_slf(head):
                raise InputError(
                    f"{archive.name}: is {'not HTK SLF' if head else 'empty'}; Kaldi lattices "
                    "need the words.txt of the graph that they were decoded with"
                )
            for text in parse_slf(chain([head], blocks), archive.name):
                words |= slf_words(text)
    symbols = SymbolTable.from_words([*sorted(words), "#0", "<s>", "</s>"])
    if out is not None:
        write_symbols(out, symbols)
    return symbols
