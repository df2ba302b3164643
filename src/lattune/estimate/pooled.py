"""Several sources as one, by adding their counts: the brute-force baseline."""

from collections.abc import Sequence

import numpy as np

from lattune.arrays import offsets_of
from lattune.errors import InputError
from lattune.estimate.source import Metadata, Source
from lattune.ngram.construct import unite
from lattune.ngram.corpus import Corpus, NgramCounts, count_ngrams
from lattune.ngram.model import BackoffModel
from lattune.ngram.vocabulary import Vocabulary

NAME = "pool"


def pooled(sources: Sequence[Source], order: int | None) -> Source:
    """Text keeps its documents, and the metadata columns that every source has."""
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
        counts += [count_ngrams(text, order) for text in texts]
        index, places = unite([part.index for part in counts])
        total = np.zeros(len(index), np.int64)
        for part, place in zip(counts, places, strict=True):
            total[place] += part.count
        return Source(NAME, NgramCounts(index, total))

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
    return Source(NAME, corpus, metadata)
