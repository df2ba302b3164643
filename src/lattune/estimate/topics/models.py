"""The unsmoothed n-gram models of all topics, in one sparse matrix (Hsu 2009, 3.5.3).

A topic's p(w|h) is the mean of its unigram, bigram and trigram relative frequencies. An order whose
history it has not seen repeats the order below, so it sums to 1. The longest seen history alone
gave about 40% less gain on dev text.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, hstack

from lattune.arrays import take_rows
from lattune.errors import InputError
from lattune.estimate.source import Source
from lattune.ngram.binding import Events
from lattune.ngram.corpus import Corpus
from lattune.ngram.index import ABSENT, ROOT, NgramIndex
from lattune.ngram.vocabulary import NO_WORD

ORDER = 3


class TopicModels:
    """p(w|h, t) is the mean of topic t's relative frequencies of the orders 1 to `ORDER`.

    An order whose history the topic has not seen repeats the order below it. Only the n-grams of
    `index` are counted, and none with the unknown word.
    """

    def __init__(self, index: NgramIndex, sources: Sequence[Source]) -> None:
        self.index, self.sources, self.order = index, sources, min(ORDER, index.order)
        self.names: list[str] = []
        parts = []
        for source in sources:
            count = self._count(source)
            used = np.unique(count.indices)
            if not len(used):
                raise InputError(
                    f"{source.name}: its labels mark no word of the model as a topic's"
                )
            self.names += [f"{source.name} {number}" for number in used.tolist()]
            parts.append(count[:, used])
        self.count = csr_array(hstack(parts))  # entry × topic
        self.count.sum_duplicates()
        cells = self.count.tocoo()
        # Context × topic, with an empty last row for ABSENT.
        self.total = csr_array(
            (cells.data, (index.history[cells.row], cells.col)),
            (index.starts[self.order] + 1, len(self.names)),
        )

    def _count(self, source: Source) -> csr_array:
        corpus, topic, vocabulary = source.content, source.topic, self.index.vocabulary
        assert isinstance(corpus, Corpus)
        assert topic is not None
        tokens = corpus.in_vocabulary(vocabulary).tokens
        tokens[tokens == vocabulary.unknown_id] = NO_WORD
        ending = zip(range(self.order), self.index.entries_ending_at(tokens), strict=False)
        entries = np.concatenate([entries[topic >= 0] for _, entries in ending])
        topics, found = np.tile(topic[topic >= 0], self.order), entries != ABSENT
        return csr_array(
            (np.ones(int(found.sum())), (entries[found], topics[found])),
            (len(self.index), int(topic.max(initial=0)) + 1),
        )

    def prob(self, events: Events) -> csr_array:
        """Event × topic. Only the topics that have an event's word can give it anything."""
        suffixes = self.index.suffixes
        offsets, cells = take_rows(self.count.indptr, suffixes(events.gram, 1).clip(ROOT))
        event = np.repeat(np.arange(len(events)), np.diff(offsets))
        topic = self.count.indices[cells]
        frequency, summed = np.zeros(len(cells)), np.zeros(len(cells))
        for n in range(1, self.order + 1 if len(cells) else 0):
            total = self.total[suffixes(events.context, n - 1)[event], topic]
            count = self.count[suffixes(events.gram, n).clip(ROOT)[event], topic]
            np.divide(count, total, out=frequency, where=total > 0)
            summed += frequency
        return csr_array((summed / self.order, topic, offsets), (len(events), len(self.names)))

    def top_words(self, topic: int, size: int) -> list[str]:
        count = self.count[self.index.span(1)][:, [topic]].toarray()[:, 0]
        best = np.argsort(-count, kind="stable")[:size]
        return [self.index.vocabulary.words[word] for word in best if count[word]]
