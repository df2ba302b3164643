"""A source brought to the model's vocabulary and order, and counted."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lattune.arrays import Floats, Indices, Mask
from lattune.errors import InputError
from lattune.estimate.documents import DocumentCounts
from lattune.estimate.source import Source
from lattune.estimate.topics.labelled import recounted
from lattune.ngram.construct import index_rows
from lattune.ngram.corpus import Corpus, NgramCounts, count_ngrams
from lattune.ngram.index import NgramIndex
from lattune.ngram.model import BackoffModel
from lattune.ngram.vocabulary import BOS_ID, EOS_ID, NO_WORD, UNKNOWN_SPELLINGS, Vocabulary

log = logging.getLogger(__name__)

DEFAULT_ORDER = 3


@dataclass(frozen=True, eq=False)
class PreparedSource:
    source: Source
    content: NgramCounts | BackoffModel
    corpus: Corpus | None = None  # in the ids of `content`
    given: dict[str, Floats] = field(default_factory=dict)  # the user's feature values, by file
    jobs: int = 1
    # If `content` is only part of a finished model: the whole, and our entries' numbers in it.
    part_of: tuple["PreparedSource", Indices] | None = None

    def part(self, used: Mask) -> "PreparedSource":
        """Of a finished model: all its words, and these entries with the values that they have."""
        assert isinstance(self.content, BackoffModel)
        used[: self.index.starts[2]] = used[-1] = True  # the last one keeps the order
        kept = self.index.with_prefixes_and_suffixes(used)
        entries, content = np.flatnonzero(kept), self.content.keeping(kept)
        given = {path: values[entries] for path, values in self.given.items()}
        return PreparedSource(self.source, content, given=given, part_of=(self, entries))

    @property
    def index(self) -> NgramIndex:
        return self.content.index

    @cached_property
    def document_counts(self) -> DocumentCounts:
        assert self.corpus is not None
        return DocumentCounts(self.index, self.corpus, self.jobs)


def unknown_spelling(sources: Sequence[Source], vocabulary: Vocabulary | None) -> str:
    """That of the vocabulary, or else of the first source that has the unknown word."""
    every = [*([vocabulary] if vocabulary else []), *(s.vocabulary for s in sources)]
    found = (name for words in every for name in UNKNOWN_SPELLINGS if name in words)
    return next(found, UNKNOWN_SPELLINGS[0])


def commonest_words(sources: Sequence[Source], size: int) -> Vocabulary:
    """The words with the highest mean relative frequency over the sources."""
    total: Counter[str] = Counter()
    for source in sources:
        words, mass = source.vocabulary.words[EOS_ID + 1 :], source.word_mass()[EOS_ID + 1 :]
        total.update(dict(zip(words, (mass / mass.sum()).tolist(), strict=True)))
    return Vocabulary(sorted(total, key=lambda word: (-total[word], word))[:size])


def prepare(
    source: Source,
    order: int | None,
    vocabulary: Vocabulary | None,
    unk: bool,
    spelling: str,
    jobs: int,
) -> PreparedSource:
    """Words outside `vocabulary` become `<unk>` with `unk`; else no n-gram with one is counted.

    Without an `order`, counts and models keep their own.
    """
    content = source.content
    if isinstance(content, BackoffModel):
        return PreparedSource(
            source, _restricted_model(source.name, _respelled(content, spelling), order, vocabulary)
        )
    own = source.vocabulary
    vocabulary = (vocabulary or own).spelling_unknown(spelling)
    if unk and vocabulary.unknown_id == NO_WORD:
        vocabulary = Vocabulary([*vocabulary.words, spelling])
    outside = vocabulary.unknown_id if unk else NO_WORD
    if vocabulary is not own:
        _report_outside(source.name, own, vocabulary, "count as <unk>" if unk else "are left out")
    if isinstance(content, NgramCounts):
        return PreparedSource(source, _restricted_counts(content, order, vocabulary, outside))
    corpus = content if vocabulary is own else content.in_vocabulary(vocabulary, outside)
    try:
        counts = count_ngrams(corpus, order or DEFAULT_ORDER, jobs)
    except ValueError as error:
        raise InputError(f"{source.name}: has {error}; split it or lower the order") from None
    if source.view and source.topic is not None:
        counts = recounted(counts.index, corpus, source.topic, source.view)
        if not counts.count.any():
            raise InputError(f"{source.name}: the labels give it no words")
    return PreparedSource(source, counts, corpus, jobs=jobs)


def _report_outside(name: str, own: Vocabulary, vocabulary: Vocabulary, fate: str) -> None:
    lacking = int(np.count_nonzero(vocabulary.ids_of(own) == NO_WORD))
    if lacking and lacking == len(own) - 2:
        raise InputError(
            f"{name}: none of its words, such as {own.words[-1]}, is in the vocabulary, which has "
            f"words such as {vocabulary.words[-1]}; check the letter case"
        )
    if lacking:
        log.info(
            f"{name}: {lacking:,} of {len(own) - 2:,} words are not in the vocabulary and {fate}"
        )


def _respelled(model: BackoffModel, spelling: str) -> BackoffModel:
    index = model.index
    vocabulary = index.vocabulary.spelling_unknown(spelling)
    if vocabulary is index.vocabulary or len(vocabulary) < len(index.vocabulary):
        return model  # a model that has both spellings means them as two words
    ids, orders = vocabulary.ids_of(index.vocabulary), range(1, index.order + 1)
    rows = [ids[index.rows(np.arange(*index.starts[n : n + 2]), n)] for n in orders]
    respelled, entries = index_rows(vocabulary, rows)
    return model.moved(respelled, np.concatenate([[0], *entries]))


def _restricted_model(
    name: str, model: BackoffModel, order: int | None, vocabulary: Vocabulary | None
) -> BackoffModel:
    index = model.index
    kept = np.ones(len(index), bool)
    if order is not None and order < index.order:
        log.info(f"{name}: is of order {index.order}; only orders up to {order} are used")
        kept[index.starts[order + 1] :] = False
    if vocabulary is not None:
        _report_outside(name, index.vocabulary, vocabulary, "are left out")
        kept[index.span(1)] = vocabulary.ids_of(index.vocabulary) != NO_WORD
        for span in map(index.span, range(2, index.order + 1)):
            kept[span] &= kept[index.history[span]] & kept[index.backoff[span]]
    return model if kept.all() else model.keeping(kept).normalised()


def _restricted_counts(
    counts: NgramCounts, order: int | None, vocabulary: Vocabulary, outside: int
) -> NgramCounts:
    index = counts.index
    order = min(order or index.order, index.order)
    if vocabulary is index.vocabulary and order == index.order:
        return counts
    ids = vocabulary.ids_of(index.vocabulary)
    ids[ids == NO_WORD] = outside
    rows, values = [], []
    for n in range(1, order + 1):
        of_order = ids[index.rows(np.arange(*index.starts[n : n + 2]), n)]
        known = (of_order != NO_WORD).all(axis=1)
        rows.append(of_order[known])
        values.append(counts.count[index.span(n)][known])
    index, entries = index_rows(vocabulary, rows)
    count = np.bincount(np.concatenate(entries), np.concatenate(values), len(index))
    count[1 + BOS_ID] = 0
    return NgramCounts(index, count.astype(np.int64))
