"""What a model is estimated from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lattune.arrays import Floats, Ints, offsets_of
from lattune.errors import InputError
from lattune.estimate.topics.labelled import View
from lattune.ngram.corpus import Corpus, NgramCounts, count_ngrams, summed
from lattune.ngram.model import BackoffModel, exp_or_zero
from lattune.ngram.vocabulary import Vocabulary

Metadata = Mapping[str, Sequence[str]]  # column to one value per document


@dataclass(frozen=True, eq=False)
class Source:
    name: str  # starts the names of its parameters
    content: Corpus | NgramCounts | BackoffModel
    read_metadata: Callable[[], Metadata] = dict
    # Each token's topic, or -1, by the metadata column that made HMM-LDA's documents ("" for none).
    topics: Mapping[str, Ints] = field(default_factory=dict)
    view: View | None = None

    @cached_property
    def metadata(self) -> Metadata:
        """Read only if a feature needs it."""
        return self.read_metadata()

    @property
    def vocabulary(self) -> Vocabulary:
        content = self.content
        return content.vocabulary if isinstance(content, Corpus) else content.index.vocabulary

    def word_mass(self) -> Floats:
        """Per word id: its count, or its probability in a finished model."""
        if isinstance(content := self.content, Corpus):
            return np.bincount(content.tokens).astype(float)
        if isinstance(content, NgramCounts):
            return content.count[content.index.span(1)].astype(float)
        return exp_or_zero(content.ln_prob[content.index.span(1)])

    @property
    def topic(self) -> Ints | None:
        """From the labels over the text's own documents, if there are those."""
        return self.topics.get("", next(iter(self.topics.values()), None))


def pooled(sources: Sequence[Source], order: int | None) -> Source:
    """The sources as one, by adding their counts: the brute-force baseline.

    Text keeps its documents, and the metadata columns that every source has.
    """
    texts, counts = [], []
    for source in sources:
        if isinstance(source.content, BackoffModel):
            raise InputError(f"{source.name}: is a finished model, which has no counts to pool")
        if isinstance(source.content, Corpus):
            texts.append(source.content)
        else:
            counts.append(source.content)
    if counts:
        order = order or max(part.index.order for part in counts)
        return Source("pool", summed([*counts, *(count_ngrams(text, order) for text in texts)]))

    def metadata() -> Metadata:
        tables = [source.metadata for source in sources]
        shared = [column for column in tables[0] if all(column in table for table in tables)]
        return {column: [value for table in tables for value in table[column]] for column in shared}

    vocabulary = Vocabulary(word for text in texts for word in text.vocabulary.words)
    offsets = offsets_of(np.array([len(text.tokens) for text in texts]))
    starts = [text.document_starts if text.document_names else np.zeros(1, int) for text in texts]
    corpus = Corpus(
        vocabulary,
        np.concatenate([text.in_vocabulary(vocabulary).tokens for text in texts]),
        np.concatenate([own + offset for own, offset in zip(starts, offsets, strict=False)]),
        tuple(name for text in texts for name in text.document_names or [""]),
    )
    return Source("pool", corpus, metadata)
