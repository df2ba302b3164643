"""From a model to Kaldi's G.fst."""

from typing import Any

from lattune.api.lm.language_model import LanguageModel, Lm, backoff_model
from lattune.errors import InputError
from lattune.formats.detect import is_fst_file
from lattune.formats.lattices.symbols import symbols_of
from lattune.formats.lm.fst import read_wfst, write_fst
from lattune.io.files import PathLike, suffix_of
from lattune.io.outputs import check_outputs
from lattune.ngram.model import BackoffModel
from lattune.ngram.symbols import SymbolTable
from lattune.wfst import openfst
from lattune.wfst.backoff import BackoffWfst
from lattune.wfst.compile import compile_wfst


def compile_lm(
    lm: Lm | BackoffModel | BackoffWfst,
    words: PathLike | SymbolTable,
    *,
    out: PathLike | None = None,
    jobs: int | None = None,
) -> BackoffWfst:
    """A model, its file or a G.fst as a back-off WFST over the labels of `words`, a words.txt.

    N-grams with a word outside `words` are left out, with one warning. `out` gets a G.fst.
    """
    if out is not None:
        if suffix_of(out) in (".arpa", ".ltm"):
            raise InputError(
                f"{out}: this writes an FST; name it G.fst, or use `lattune convert` for a model"
            )
        check_outputs({"the FST": out}, {"lm": None if is_fst_file(lm) else lm, "words": words})
    symbols = symbols_of(words)
    if isinstance(lm, LanguageModel):
        lm = backoff_model(lm)
    if isinstance(lm, BackoffWfst):
        wfst = lm
    elif isinstance(lm, BackoffModel):
        wfst = compile_wfst(lm, symbols)
    else:
        wfst = read_wfst(lm, symbols, jobs=jobs)
    if out is not None:
        write_fst(out, wfst, symbols)
    return wfst


def to_pynini(wfst: BackoffWfst, *, words: PathLike | SymbolTable | None = None) -> Any:
    """A `pynini.Fst` whose back-off arcs are epsilon, or `#0`:epsilon if `words` has `#0`."""
    if not isinstance(wfst, BackoffWfst):
        raise TypeError(f"wfst must be what compile_lm returns, not {type(wfst).__name__}")
    return openfst.to_pynini(wfst, symbols=None if words is None else symbols_of(words))


def from_pynini(fst: Any, words: PathLike | SymbolTable) -> BackoffWfst:
    """The back-off model that a `pynini.Fst` over the labels of `words` stands for."""
    return openfst.from_pynini(fst, symbols_of(words))
