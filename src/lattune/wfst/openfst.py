"""Back-off automata to and from OpenFst's files with `standard` arcs, and `pynini.Fst`."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from lattune import _native
from lattune.arrays import Indices, Ints, Mask, Singles, offsets_of
from lattune.errors import InputError
from lattune.ngram.index import MAX_ORDER
from lattune.ngram.symbols import EPSILON, MAX_LABEL, SymbolTable
from lattune.ngram.vocabulary import BOS, EOS
from lattune.wfst.backoff import END, NO_STATE, BackoffGraph, BackoffWfst
from lattune.wfst.compile import BACKOFF_SYMBOL

MAGIC = struct.pack("<i", 2125659606)
_EXPANDED_MUTABLE_INPUT_SORTED = 0x10000003
_SYMBOL_TABLE_FLAGS, _ALIGNED_FLAG = (1, 2), 4


def encode_fst(wfst: BackoffWfst, backoff_label: int) -> bytes:
    """A vector FST, sorted by input label, whose back-off arcs are `backoff_label`:epsilon."""
    graph = wfst.graph
    body = _native.print_backoff_fst(graph.arrays, *wfst.single_costs, backoff_label)
    names = b"".join(struct.pack("<i", len(name)) + name for name in (b"vector", b"standard"))
    sizes = (graph.start, len(graph.backoff), 0)
    header = struct.pack("<iIQqqq", 2, 0, _EXPANDED_MUTABLE_INPUT_SORTED, *sizes)
    return b"".join((MAGIC, names, header, body.data))


def decode_fst(data: bytes, symbols: SymbolTable, name: str) -> BackoffWfst:
    """Read a vector or const FST that is a back-off model over the labels of `symbols`."""
    if not data.startswith(MAGIC):
        raise InputError(f"{name}: is not a binary OpenFst file; if it is text, run fstcompile")
    cursor = _Cursor(data)
    with _damage_named(name):
        header = _header(cursor, name)
        fst = _parse(cursor, header, name)
    for table, labels in zip(header.tables, (fst.ilabel, fst.olabel), strict=True):
        _check_table(table, labels, symbols, name)
    _check_labels(fst, symbols, name)
    return _as_backoff(fst, symbols, name)


def embedded_symbols(data: bytes, name: str) -> SymbolTable | None:
    """The words that an FST file holds, as after `fstsymbols` or `fstcompile --keep_isymbols`."""
    with _damage_named(name):
        inputs, outputs = _header(_Cursor(data), name).tables
        word_of = inputs | outputs
        label_of = {word: label for label, word in word_of.items()}
        if not all(0 <= label <= MAX_LABEL for label in word_of):
            raise ValueError
    if len(label_of) < len(word_of):
        raise _not_backoff(name, "its input and output symbols differ")
    return SymbolTable(label_of, word_of, f"the symbol table in {name}") if word_of else None


@contextmanager
def _damage_named(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (struct.error, ValueError, IndexError, OverflowError):
        raise InputError(f"{name}: is truncated or damaged; copy it again") from None


@dataclass(frozen=True)
class _Header:
    is_const: bool
    is_aligned: bool
    start: int
    state_count: int
    arc_count: int
    tables: list[dict[int, str]]  # of input and of output labels; empty if absent


@dataclass(frozen=True)
class _Fst:
    start: int
    final_cost: Singles
    source: Indices
    ilabel: Ints
    olabel: Ints
    cost: Singles
    target: Ints


@dataclass
class _Cursor:
    data: bytes
    at: int = len(MAGIC)

    def take(self, layout: str) -> tuple[int, ...]:
        values = struct.unpack_from(layout, self.data, self.at)
        self.at += struct.calcsize(layout)
        return values

    def string(self) -> str:
        (size,) = self.take("<I")
        self.at += size
        return self.data[self.at - size : self.at].decode(errors="replace")

    def table(self, rows: int, columns: int, aligned: bool) -> Ints:
        self.at += -self.at % 16 if aligned else 0
        table = np.frombuffer(self.data, np.int32, rows * columns, self.at)
        self.at += table.nbytes
        return table.reshape(rows, columns)


def _header(cursor: _Cursor, name: str) -> _Header:
    kind, arc_type = cursor.string()[:40], cursor.string()[:40]
    version, flags, _, start, state_count, arc_count = cursor.take("<iIQqqq")
    if kind not in ("vector", "const") or arc_type != "standard":
        raise InputError(
            f"{name}: is a {kind!r} FST with {arc_type!r} arcs, but a G.fst is a vector or const "
            "FST with standard arcs; convert it with fstconvert or fstmap, or give the ARPA file"
        )
    tables: list[dict[int, str]] = [{}, {}]
    for flag, table in zip(_SYMBOL_TABLE_FLAGS, tables, strict=True):
        if flags & flag:
            cursor.take("<i")
            cursor.string()
            for _ in range(cursor.take("<qq")[1]):
                if not (word := cursor.string()):
                    raise ValueError
                table.setdefault(cursor.take("<q")[0], word)
    aligned = version == 1 or bool(flags & _ALIGNED_FLAG)
    return _Header(kind == "const", aligned, start, state_count, arc_count, tables)


def _parse(cursor: _Cursor, header: _Header, name: str) -> _Fst:
    start, state_count, arc_count = header.start, header.state_count, header.arc_count
    if header.is_const:
        aligned = header.is_aligned
        states = cursor.table(state_count, 5, aligned)  # final cost, first arc, arcs, 2 unused
        arcs = cursor.table(arc_count, 4, aligned)
        final, counts = states[:, 0], states[:, 2]
        if not np.array_equal(offsets_of(counts), np.append(states[:, 1], arc_count)):
            raise ValueError
    else:
        final, counts, fields = _native.parse_vector_fst(cursor.data, cursor.at, state_count)
        arcs = fields.reshape(-1, 4)
    if not 0 <= start < len(final):
        raise InputError(f"{name}: has no start state, so it is empty; make it again")
    ilabel, olabel, cost, target = np.ascontiguousarray(arcs.T)
    source = np.repeat(np.arange(len(final), dtype=np.int32), counts)
    fst = _Fst(start, final.view(np.float32), source, ilabel, olabel, cost.view(np.float32), target)
    costs_are_sound = (fst.cost > -np.inf).all() and (fst.final_cost > -np.inf).all()
    if not costs_are_sound or ((target < 0) | (target >= len(final))).any():
        raise ValueError
    return fst


def _not_backoff(name: str, reason: str) -> InputError:
    return InputError(
        f"{name}: is not a back-off n-gram model: {reason}. Give the G.fst that arpa2fst or "
        "`lattune compile` made (not L.fst or HCLG.fst), or its ARPA file"
    )


def _check_table(table: dict[int, str], labels: Ints, symbols: SymbolTable, name: str) -> None:
    """The words that the FST uses must be spelled alike; either table may have others."""
    for label in np.unique(labels).tolist() if table else ():
        own, given = table.get(label), symbols.word_of.get(label)
        if label != EPSILON and own and given and own != given:
            raise InputError(
                f"{name}: its own symbol table has {own} for label {label}, but {symbols.name} has "
                f"{given}; give the words.txt that it was made with"
            )


def _check_labels(fst: _Fst, symbols: SymbolTable, name: str) -> None:
    if ((fst.ilabel != fst.olabel) & (fst.olabel != EPSILON)).any():
        raise _not_backoff(name, "its input and output labels differ")
    remedy = "give the words.txt that it was made with"
    silent = sorted(set(fst.ilabel[fst.olabel == EPSILON].tolist()))
    if len(silent) > 2:
        raise _not_backoff(name, "it has several kinds of arc with no output")
    for label in silent:
        word = symbols.word_of.get(label, BACKOFF_SYMBOL)
        if label and not word.startswith("#"):
            raise InputError(
                f"{name}: backs off by label {label}, which in {symbols.name} is {word} and not "
                f"{BACKOFF_SYMBOL}; {remedy}"
            )
    unknown = fst.olabel[~np.isin(fst.olabel, [EPSILON, *symbols.word_of])]
    if len(unknown):
        raise InputError(f"{name}: has label {unknown[0]}, which {symbols.name} lacks; {remedy}")


def _as_backoff(fst: _Fst, symbols: SymbolTable, name: str) -> BackoffWfst:
    def labelled(symbol: str) -> Mask:
        return fst.olabel == symbols.label_of.get(symbol, -1)

    state_count = len(fst.final_cost)
    degree = np.bincount(fst.source, minlength=state_count)
    silent = (fst.olabel == EPSILON) | labelled(BACKOFF_SYMBOL)
    # Without a disambiguation symbol, arpa2fst makes arcs of <s> and </s>. The first acts as the
    # back-off arc of a start state with no words; the second leads to a final state with no arcs.
    is_sink = (degree == 0) & np.isfinite(fst.final_cost)
    ends = (labelled(EOS) | silent) & is_sink[fst.target]
    begins = labelled(BOS) & (fst.source == fst.start) & (degree[fst.start] == 1)
    backs = (silent | begins) & ~ends
    words = np.flatnonzero(~(backs | ends) & np.isfinite(fst.cost))
    finals = np.flatnonzero(np.isfinite(fst.final_cost))

    backoff = np.full(state_count, NO_STATE, np.int32)
    backoff_cost = np.zeros(state_count, np.float32)
    back = np.flatnonzero(backs)
    backoff[fst.source[back]], backoff_cost[fst.source[back]] = fst.target[back], fst.cost[back]
    if np.count_nonzero(backoff != NO_STATE) < len(back):
        raise _not_backoff(name, "a state has several back-off or epsilon arcs")
    is_sink[fst.target[words]] = False
    roots = np.flatnonzero((backoff == NO_STATE) & ~is_sink)
    if len(roots) == 2 and fst.start in roots:
        (root,) = roots[roots != fst.start]
        if _is_copy(fst, fst.start, root):
            return _as_backoff(_started_at(fst, root), symbols, name)
    if len(roots) != 1:
        raise _not_backoff(name, f"{len(roots):,} states have no back-off arc, and just one should")
    if not np.isfinite(backoff_cost).all():
        raise _not_backoff(name, "a back-off arc has infinite cost")
    backoff[is_sink] = roots[0]  # nothing leads to them any more
    reached = backoff
    for _ in range(MAX_ORDER + 1):
        reached = backoff[reached[reached != NO_STATE]]
    if len(reached):
        raise _not_backoff(name, "its back-off arcs form a cycle")

    end_cost = fst.cost[ends] + fst.final_cost[fst.target[ends]]
    source = np.concatenate([finals, fst.source[ends], fst.source[words]])
    cost = np.concatenate([fst.final_cost[finals], end_cost, fst.cost[words]])
    end_count = len(source) - len(words)
    word = np.pad(fst.olabel[words], (end_count, 0), constant_values=END)
    target = np.pad(fst.target[words], (end_count, 0))
    key = source.astype(np.int64) << 32 | word
    order = np.argsort(key, kind="stable")
    if (np.diff(key[order]) == 0).any():
        raise _not_backoff(name, "a state has two arcs for one word")
    first_arc = offsets_of(np.bincount(source, minlength=state_count)).astype(np.int32)
    graph = BackoffGraph(fst.start, first_arc, word[order], target[order], backoff)
    if END not in graph.words or not np.isin(word, graph.words).all():
        raise _not_backoff(name, "a word, or the end of the sentence, has no unigram")
    return BackoffWfst(graph, cost[order], backoff_cost, name)


def _is_copy(fst: _Fst, state: int, other: int) -> bool:
    """Whether `state` is entered by no arc, and goes on as `other` does."""
    tables = []
    for own in (state, other):
        arcs = np.flatnonzero(fst.source == own)
        arcs = arcs[np.argsort(fst.olabel[arcs], kind="stable")]
        costs = np.append(fst.cost[arcs], fst.final_cost[own])
        tables.append((np.append(fst.olabel[arcs], fst.target[arcs]), costs))
    (links, costs), (other_links, other_costs) = tables
    is_alike = np.array_equal(links, other_links) and np.allclose(costs, other_costs, atol=1e-4)
    return is_alike and state not in fst.target


def _started_at(fst: _Fst, root: int) -> _Fst:
    """`fstrmepsilon` makes the start of a unigram model a copy of its root. It becomes a sink."""
    kept, final_cost = fst.source != fst.start, fst.final_cost.copy()
    final_cost[fst.start] = 0
    arcs = fst.source[kept], fst.ilabel[kept], fst.olabel[kept], fst.cost[kept], fst.target[kept]
    return _Fst(int(root), final_cost, *arcs)


def import_pynini() -> Any:
    try:
        import pynini
    except ImportError:
        raise InputError(
            "pynini is not installed. Run `pip install pynini` (x86-64 Linux) or `conda install -c "
            "conda-forge pynini`. The native engine and G.fst files do not need it"
        ) from None
    return pynini


def to_pynini(wfst: BackoffWfst, *, symbols: SymbolTable | None = None) -> Any:
    """A `pynini.Fst` whose back-off arcs are epsilon, or `#0`:epsilon if `symbols` has `#0`."""
    label = symbols.label_of.get(BACKOFF_SYMBOL, EPSILON) if symbols else EPSILON
    return import_pynini().Fst.read_from_string(encode_fst(wfst, label))


def from_pynini(fst: Any, symbols: SymbolTable) -> BackoffWfst:
    """The back-off model that a `pynini.Fst` over the labels of `symbols` stands for."""
    return decode_fst(fst.write_to_string(), symbols, "the pynini FST")
