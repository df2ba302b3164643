"""Writing G.carpa, with its states in the order that arpa-to-const-arpa gives them."""

import logging
import struct
from dataclasses import dataclass

import numpy as np

from lattune.arrays import Indices, Ints, Longs, offsets_of
from lattune.errors import InputError, some
from lattune.formats.lm.const_arpa import HEAD, child_places
from lattune.io.files import PathLike, write_binary
from lattune.ngram.index import ROOT
from lattune.ngram.model import BackoffModel
from lattune.ngram.symbols import NO_LABEL, SymbolTable
from lattune.ngram.vocabulary import BOS, BOS_ID, EOS, EOS_ID, NO_WORD
from lattune.wfst.compile import word_labels

log = logging.getLogger(__name__)

MAX_DISTANCE = 2**30 - 1  # that a link holds itself


@dataclass
class _Order:
    """Its n-grams, sorted by their labels."""

    entries: Longs
    labels: Ints
    children: Longs  # how many each has
    size: Longs  # of each one's state; 0 for a leaf, which has none
    extent: Longs  # of that and of all the states below it


def write_const_arpa(path: PathLike, model: BackoffModel, symbols: SymbolTable) -> None:
    """N-grams with a word that has no label are left out, as by Kaldi's scripts."""
    if missing := [marker for marker in (BOS, EOS) if marker not in symbols.label_of]:
        raise InputError(
            f"{symbols.name}: lacks {some(missing)}, which a G.carpa needs a label for"
        )
    vocabulary = model.index.vocabulary
    labels = word_labels(vocabulary, symbols, "the model")
    labels[[BOS_ID, EOS_ID]] = symbols.labels((BOS, EOS))
    unknown = NO_LABEL if vocabulary.unknown_id == NO_WORD else labels[vocabulary.unknown_id]
    if unknown == NO_LABEL:
        listed = {*labels.tolist(), 0}
        if lost := [w for w, at in symbols.label_of.items() if at not in listed and w[0] != "#"]:
            log.warning(
                f"the model has no <unk>, so Kaldi will drop every path with {some(lost)}; build "
                f"it with --vocab {symbols.name} to keep them"
            )
    orders = _orders(model, labels)
    states, unigrams, overflow = _laid_out(model, orders)
    tables: dict[str, Indices] = {"States": states, "Unigram": unigrams, "Overflow": overflow}
    header = (labels[BOS_ID], labels[EOS_ID], unknown, len(orders))
    with write_binary(path) as stream:
        numbers = b"".join(struct.pack("<bi", 4, number) for number in header)
        stream.write(b"\0B<ConstArpaLm> <LmInfo> " + numbers + b"</LmInfo> ")
        for name, table in tables.items():
            count = ("<bq", 8) if name == "States" else ("<bi", 4)
            stream.write(f"<Lm{name}> ".encode() + struct.pack(*count, len(table)))
            stream.write(table.view(np.uint8).data)
            stream.write(f"</Lm{name}> ".encode())
        stream.write(b"</ConstArpaLm> ")


def _orders(model: BackoffModel, labels: Ints) -> list[_Order]:
    index, orders = model.index, list[_Order]()
    rank = np.full(index.context_count, -1, np.int64)  # among the kept n-grams of its order
    rank[ROOT] = 0
    for order in range(1, index.order + 1):
        span = index.span(order)
        parent, label = rank[index.history[span]], labels[index.word[span]]
        kept = np.flatnonzero((parent >= 0) & (label != NO_LABEL))
        kept = kept[np.argsort(parent[kept] << 32 | label[kept], kind="stable")]
        if orders:
            orders[-1].children = np.bincount(parent[kept], minlength=len(orders[-1].entries))
        if order < index.order:
            rank[span.start + kept] = np.arange(len(kept))
        none = np.broadcast_to(np.int64(0), len(kept))
        orders.append(_Order(span.start + kept, label[kept], none, none, none))
    below = np.empty(0, np.int64)
    for own in reversed(orders):
        has_state = (own.children > 0) | (_ln_backoff(model, own.entries) != 0) | (own is orders[0])
        own.size = (HEAD + 2 * own.children) * has_state
        own.extent = below = own.size + np.diff(offsets_of(below)[offsets_of(own.children)])
    return orders


def _ln_backoff(model: BackoffModel, entries: Longs) -> np.ndarray:
    is_context = len(entries) and entries[0] < model.index.context_count
    return model.ln_backoff[entries].astype("<f4") if is_context else np.zeros(len(entries), "<f4")


def _laid_out(model: BackoffModel, orders: list[_Order]) -> tuple[Ints, Longs, Longs]:
    """The states, and the addresses of the unigrams and of far states, which count from 1."""
    address = offsets_of(orders[0].extent)
    states, address = np.empty(address[-1], "<i4"), address[:-1]
    unigrams, overflow = np.zeros(orders[0].labels.max() + 1, "<i8"), np.empty(0, "<i8")
    unigrams[orders[0].labels] = address + 1
    for own, following in zip(orders, [*orders[1:], None], strict=True):
        has_state = own.size > 0
        at, entries = address[has_state], own.entries[has_state]
        states[at] = model.ln_prob[entries].astype("<f4").view("<i4")
        states[at + 1] = _ln_backoff(model, entries).view("<i4")
        states[at + 2] = own.children[has_state]
        if following is None:
            break
        places, before = child_places(address, own.children), offsets_of(following.extent)
        distance = (own.size - before[offsets_of(own.children)[:-1]]).repeat(own.children)
        distance += before[:-1]
        address = address.repeat(own.children) + distance
        links = 2 * distance + 1
        far = np.flatnonzero((distance > MAX_DISTANCE) & (following.size > 0))
        links[far] = -2 * (len(overflow) + np.arange(len(far))) - 1
        overflow = np.append(overflow, address[far] + 1)
        leaf_bits = model.ln_prob[following.entries].astype("<f4").view("<i4") & ~1
        states[places] = following.labels
        states[places + 1] = np.where(following.size > 0, links, leaf_bits)
    return states, unigrams, overflow
