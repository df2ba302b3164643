"""Kaldi's G.carpa: a back-off model as a tree of states, over the labels of a words.txt.

A state is int32s: the bits of ln p, those of the ln back-off weight, the number of children, and
for each its label and a link. An even link is the bits of a leaf's ln p. An odd one is twice the
distance to the child's state, plus 1; or, negated, twice a place in the overflow table, plus 1.
"""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lattune.arrays import Floats, Ints, Longs, offsets_of
from lattune.errors import InputError
from lattune.formats.lattices.symbols import read_symbols
from lattune.formats.lm.listed import Listed, assemble
from lattune.io.files import PathLike
from lattune.ngram.index import MAX_ORDER
from lattune.ngram.model import LN_ZERO, BackoffModel
from lattune.ngram.symbols import SymbolTable
from lattune.ngram.vocabulary import BOS, EOS, Vocabulary
from lattune.parallel import blocks, job_count
from lattune.wfst.backoff import BackoffWfst
from lattune.wfst.compile import compile_wfst

HEAD = 3  # int32s before a state's children


@dataclass(frozen=True, eq=False)
class ConstArpaModel(BackoffModel):
    unknown_word: str | None = None  # which Kaldi scores in place of a word that the model lacks

    def as_applied(self, symbols: SymbolTable, name: str) -> BackoffWfst:
        """What Kaldi added: it charges no back-off weight of a history that has no children."""
        ln_backoff = self.ln_backoff * (np.diff(self.index.first_child) > 0)
        wfst = compile_wfst(BackoffModel(self.index, self.ln_prob, ln_backoff), symbols, name=name)
        graph, stand_in = wfst.graph, max(symbols.word_of) + 1
        unknown = np.flatnonzero(graph.word == symbols.label_of.get(self.unknown_word or "", -1))
        if not len(unknown):
            return replace(wfst, is_exact=True)
        # A twin of each of that word's arcs, after which the history is empty.
        states = np.searchsorted(graph.first_arc, unknown, "right")
        at, added = graph.first_arc[states], np.bincount(states, minlength=len(graph.first_arc))
        graph = replace(
            graph,
            first_arc=graph.first_arc + added.cumsum(dtype=np.int32),
            word=np.insert(graph.word, at, stand_in),
            target=np.insert(graph.target, at, graph.root),
        )
        cost = np.insert(wfst.cost, at, wfst.cost[unknown]).astype(np.float32)
        return replace(wfst, graph=graph, cost=cost, is_exact=True, stand_in=stand_in)


class _Reader:
    """Files from before 2015 have no tokens, and a byte of size before every number."""

    def __init__(self, data: bytearray, name: PathLike) -> None:
        self.data, self.name, self.at = data, name, 2

    @property
    def has_tokens(self) -> bool:
        return self.data[2:3] == b"<"

    def damaged(self, cause: str) -> InputError:
        return InputError(
            f"{self.name}: is a truncated or damaged G.carpa ({cause}); copy it again"
        )

    def tokens(self, *names: str) -> None:
        for name in names if self.has_tokens else ():
            if not self.data.startswith(f"<{name}> ".encode(), self.at):
                raise self.damaged(f"<{name}> is missing")
            self.at += len(name) + 3

    def _take(self, kind: Any, count: int) -> Any:
        begin = self.at
        self.at += count * np.dtype(kind).itemsize
        if not begin <= self.at <= len(self.data):
            raise self.damaged("it is shorter than it says")
        return np.frombuffer(self.data, kind, count, begin)

    def number(self) -> int:
        if (size := int(self._take("u1", 1)[0])) not in (4, 8):
            raise self.damaged("a number has no size")
        return int(self._take(f"<i{size}", 1)[0])

    def table(self, name: str, kind: str) -> Any:
        self.tokens(name)
        count = self.number()
        sized = np.dtype([("size", "u1"), ("value", kind)])
        values = self._take(kind, count) if self.has_tokens else self._take(sized, count)["value"]
        self.tokens(f"/{name}")
        return values


def parse_const_arpa(
    unpacked: Iterable[bytes], name: PathLike, symbols: SymbolTable | None, jobs: int | None = None
) -> ConstArpaModel:
    """Without `symbols`, the words.txt is looked for where Kaldi and Vosk keep it."""
    symbols = _words_near(name) if symbols is None or symbols.is_derived else symbols
    file = _Reader(bytearray(), name)
    for block in unpacked:
        file.data += block
    vocabulary, sections, unknown = _sections(file, symbols)
    file.data = bytearray()  # frees the bytes before the index is made
    try:
        model = assemble(sections, vocabulary, name, job_count(jobs))
    except InputError:  # its advice is for ARPA files
        raise file.damaged("it repeats an n-gram, or has a probability above 1") from None
    return ConstArpaModel(model.index, model.ln_prob, model.ln_backoff, unknown_word=unknown)


def _words_near(path: PathLike) -> SymbolTable:
    folder = Path(os.path.abspath(path)).parent
    for table in folder / "words.txt", folder.parent / "graph/words.txt":
        if table.is_file():
            return read_symbols(table)
    raise InputError(
        f"{path}: is a G.carpa, which numbers its words; put its words.txt beside it, or make a "
        "model of it with `lattune convert --words words.txt`"
    )


def _sections(
    file: _Reader, symbols: SymbolTable
) -> tuple[Vocabulary, list[list[Listed]], str | None]:
    file.tokens("ConstArpaLm", "LmInfo")
    bos, eos, unknown, top = (file.number() for _ in range(4))
    file.tokens("/LmInfo")
    states = file.table("LmStates", "<i4")
    unigrams, overflow = (file.table(name, "<i8") for name in ("LmUnigram", "LmOverflow"))
    file.tokens("/ConstArpaLm")
    labels = np.flatnonzero(unigrams)
    if not (1 <= top <= MAX_ORDER and len(labels)) or file.at < len(file.data):
        raise file.damaged("it has no order or no words, or goes on after its end")
    words = _spelled(labels.tolist(), {bos: BOS, eos: EOS}, symbols, file.name)
    vocabulary, word_id = Vocabulary(words), np.full(len(unigrams) + 1, -1, np.int32)
    word_id[labels] = vocabulary.ids(words)

    def ln(bits: Ints) -> Floats:
        if np.isnan(values := bits.view("<f4")).any():
            raise file.damaged("a score is not a number")
        return values.astype(np.float64).clip(LN_ZERO, -LN_ZERO)

    rows, prob_bits = word_id[labels, None], np.zeros(len(labels), "<i4")
    address, has_state = unigrams[labels] - 1, np.ones(len(labels), bool)
    sections, room = [], len(states) // 2  # which ends a loop of links
    while True:
        if len(address) and not 0 <= address.min() <= address.max() <= len(states) - HEAD:
            raise file.damaged("a link leads outside it")
        ln_backoff = np.zeros(len(rows))
        prob_bits[has_state], ln_backoff[has_state] = states[address], ln(states[address + 1])
        ln_prob, counts = ln(prob_bits), states[address + 2].astype(np.int64)
        parts = blocks(slice(0, len(rows)))
        sections.append([Listed(rows[own], ln_prob[own], ln_backoff[own]) for own in parts])
        room -= counts.sum()
        if room < 0 or (counts < 0).any() or (address + HEAD + 2 * counts > len(states)).any():
            raise file.damaged("a state has too many children")
        if not counts.any():
            return vocabulary, sections, symbols.word_of.get(unknown) if unknown > 0 else None
        if len(sections) == top:
            raise file.damaged("an n-gram is longer than its order")
        parent, places = address.repeat(counts), child_places(address, counts)
        ids, prob_bits = word_id[states[places].clip(-1, len(unigrams))], states[places + 1]
        rows = np.column_stack((rows[has_state].repeat(counts, axis=0), ids))
        has_state = prob_bits & 1 == 1
        links = prob_bits[has_state].astype(np.int64)
        address, far = parent[has_state] + links // 2, np.abs(links[links <= 1]) // 2
        if ids.min() < 0 or far.max(initial=-1) >= len(overflow):
            raise file.damaged("an n-gram has an unknown word, or a link leads outside it")
        address[links <= 1] = overflow[far] - 1


def child_places(address: Longs, counts: Longs) -> Longs:
    """Where the label of each child of some states stands."""
    first = offsets_of(counts)
    return (address + HEAD - 2 * first[:-1]).repeat(counts) + 2 * np.arange(first[-1])


def _spelled(
    labels: list[int], markers: dict[int, str], symbols: SymbolTable, name: PathLike
) -> list[str]:
    word_of = {**markers, **symbols.word_of}
    for label in (*markers, *labels):
        word = word_of.get(label)
        if word is None or markers.get(label) != (word if word in (BOS, EOS) else None):
            found = f"it has no label {label}" if word is None else f"its label {label} is {word}"
            raise InputError(
                f"{name}: was not made with {symbols.name}, since {found}; give the right --words"
            )
    return [word_of[label] for label in labels]
