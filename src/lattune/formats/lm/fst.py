"""Kaldi's G.fst: a back-off model as a binary OpenFst file."""

import logging
from itertools import chain

from lattune.errors import InputError
from lattune.formats.bounded import bounded_blocks
from lattune.formats.detect import binary_kind
from lattune.formats.lm.any_format import model_of_fst, read_model
from lattune.io.files import PathLike, write_binary
from lattune.ngram.model import BackoffModel
from lattune.ngram.symbols import EPSILON, SymbolTable
from lattune.wfst.backoff import BackoffWfst
from lattune.wfst.compile import BACKOFF_SYMBOL, compile_wfst
from lattune.wfst.openfst import decode_fst, encode_fst

log = logging.getLogger(__name__)


def read_lm(
    path: PathLike, symbols: SymbolTable, *, jobs: int | None = None
) -> BackoffModel | BackoffWfst:
    """A G.fst over the labels of `symbols`, or whatever `read_model` reads."""
    blocks = bounded_blocks(path)
    head = next(blocks, b"")
    if binary_kind(head) == "fst":
        data = b"".join([head, *blocks])
        return (
            model_of_fst(data, path) if symbols.is_derived else decode_fst(data, symbols, str(path))
        )
    try:
        return read_model(path, chain([head], blocks), jobs=jobs, symbols=symbols)
    except InputError as error:
        if not str(error).endswith("not an ARPA model"):
            raise
        raise InputError(f"{error}, nor is it an FST; give a G.fst or an ARPA model") from None


def read_wfst(path: PathLike, symbols: SymbolTable, *, jobs: int | None = None) -> BackoffWfst:
    lm = read_lm(path, symbols, jobs=jobs)
    return lm if isinstance(lm, BackoffWfst) else compile_wfst(lm, symbols, name=str(path))


def write_fst(path: PathLike, wfst: BackoffWfst, symbols: SymbolTable) -> None:
    """Write what `arpa2fst --disambig-symbol=#0` would, up to the numbering of states."""
    label = symbols.label_of.get(BACKOFF_SYMBOL, EPSILON)
    if label == EPSILON:
        log.warning(
            "%s has no #0, so back-off arcs are epsilon. That serves for rescoring; to build a "
            "decoding graph, add #0 to it and compile again",
            symbols.name,
        )
    with write_binary(path) as stream:
        stream.write(encode_fst(wfst, label))
