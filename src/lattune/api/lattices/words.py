"""A words.txt for lattices that spell their words out."""

from lattune.api.lattices.decode import checked_inputs
from lattune.api.lattices.first_pass import FirstPass
from lattune.errors import InputError, some
from lattune.formats.lattices.symbols import write_symbols
from lattune.io.files import PathLike
from lattune.io.specifiers import Inputs, list_archives
from lattune.ngram.symbols import SymbolTable


def lattice_words(lattices: Inputs, *, out: PathLike | None = None) -> SymbolTable:
    """Number the words of SLF or n-best files in order, after `<eps>`; `out` gets the words.txt.

    As in Kaldi, `#0`, `<s>` and `</s>` come last, so that the table also serves to compile a G.
    """
    lattices = checked_inputs(lattices, {"--out": out}, {})
    symbols = FirstPass(lattices, needs_words=False).symbols
    if symbols is None:
        raise InputError(
            f"{some(one.name for one in list_archives(lattices))}: is not HTK SLF; Kaldi lattices "
            "need the words.txt of the graph that they were decoded with"
        )
    symbols = SymbolTable(symbols.label_of, symbols.word_of)
    if out is not None:
        write_symbols(out, symbols)
    return symbols
