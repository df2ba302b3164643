"""Features of n-grams, for weighting, and of histories, for mixing (Hsu 2009, tables 4.1 and 5.1).

A name is `[FUNCTION-]KIND[:ARGUMENT]`, as in `log1p-count` or `entropy:course`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from lattune.arrays import Floats, Indices, Ints, bin_sums
from lattune.errors import InputError
from lattune.estimate.prepared_source import PreparedSource
from lattune.estimate.topics.labelled import any_word_share, last_word_share, next_word_share
from lattune.ngram.corpus import Corpus, NgramCounts
from lattune.ngram.index import NgramIndex
from lattune.ngram.model import BackoffModel
from lattune.ngram.vocabulary import BOS_ID, EOS_ID

# One value per entry of the source's own index; None where the source cannot give it.
Compute = Callable[[PreparedSource, str], Floats | None]


class Kind(NamedTuple):
    of_ngram: Compute
    of_history: Compute | None = None  # per context; by default the history's value as an n-gram
    takes_argument: bool = False
    is_count: bool = False


def _raw(part: PreparedSource, _: str) -> Floats | None:
    return counts.count.astype(float) if isinstance(counts := part.content, NgramCounts) else None


def _effective(part: PreparedSource, _: str) -> Floats | None:
    if not isinstance(counts := part.content, NgramCounts):
        return None
    by_order = map(counts.continuation, range(1, counts.index.order + 1))
    return np.concatenate([[0.0], *by_order])


def _in_whole(part: PreparedSource) -> tuple[BackoffModel, Indices]:
    """The finished model that `part` is, or is part of, and the numbers of its contexts there."""
    whole, entries = part.part_of or (part, np.arange(part.index.context_count))
    assert isinstance(whole.content, BackoffModel)
    return whole.content, entries[: part.index.context_count]


def _implied_history_counts(model: BackoffModel, contexts: Indices) -> Floats:
    """An estimate of each context's count, for count merging of a model that has no counts.

    Interpolated discounting gives backoff(h) = D · N1+(h•) / c(h). This solves for c(h) with
    D = 0.75, and takes at least one count per follower. The root has no back-off weight, so its
    count is the number of bigrams, as under Kneser-Ney.
    """
    index = model.index
    followers = index.first_child[contexts + 1] - index.first_child[contexts]
    count = followers * (0.75 * np.exp(-model.ln_backoff[contexts])).clip(1, 1e6)
    if index.order > 1:
        count[0] = index.starts[3] - index.starts[2]
    return count


def _summed(of_ngram: Compute) -> Compute:
    def of_history(part: PreparedSource, argument: str) -> Floats | None:
        if isinstance(part.content, BackoffModel):
            return _implied_history_counts(*_in_whole(part))
        values, index = of_ngram(part, argument), part.index
        return None if values is None else bin_sums(index.history, values, index.context_count)

    return of_history


def _right(part: PreparedSource, _: str) -> Floats:
    if isinstance(counts := part.content, NgramCounts):
        return bin_sums(counts.index.history, counts.count > 0, len(counts.index))
    model, contexts = _in_whole(part)
    begin, end = (model.index.first_child[contexts + n] for n in (0, 1))
    has_start = (begin < end) & (model.index.word.take(begin, mode="clip") == BOS_ID)
    return (end - begin - has_start).astype(float)


def _left(part: PreparedSource, argument: str) -> Floats | None:
    """As in Kneser-Ney, a sentence's start counts as a new neighbour each time."""
    if (left := _effective(part, argument)) is not None:
        left[0], left[1 + BOS_ID] = len(part.index.vocabulary) - 1, left[1 + EOS_ID]
    return left


def _over_documents(statistic: str) -> Compute:
    def compute(part: PreparedSource, column: str) -> Floats | None:
        if part.corpus is None or len(part.corpus.document_names) < 2:
            return None
        labels = None if column in ("", "doc") else part.source.metadata.get(column.lower(), ())
        if labels is not None and len(set(labels)) < 2:
            return None
        return getattr(part.document_counts, statistic)(labels)

    return compute


def _from_labels(share: Callable[[NgramIndex, Corpus, Ints], Floats]) -> Compute:
    def compute(part: PreparedSource, column: str) -> Floats | None:
        topic = part.source.topics.get("" if column == "doc" else column.lower())
        if topic is None or part.corpus is None:
            return None
        return share(part.index, part.corpus, topic)

    return compute


def _random(part: PreparedSource, _: str) -> Floats:
    whole, entries = part.part_of or (part, slice(None))
    return np.random.default_rng(0).random(len(whole.index)).round(2)[entries]


_KINDS: dict[str, Kind] = {
    "count": Kind(_raw, _summed(_raw), is_count=True),
    "effective": Kind(_effective, _summed(_effective), is_count=True),
    "left": Kind(_left, is_count=True),
    "right": Kind(_right, is_count=True),
    "frequency": Kind(_over_documents("frequency"), takes_argument=True),
    "entropy": Kind(_over_documents("entropy"), takes_argument=True),
    "topic": Kind(_from_labels(last_word_share), _from_labels(any_word_share), takes_argument=True),
    "nexttopic": Kind(_from_labels(next_word_share), takes_argument=True),
    "file": Kind(lambda part, path: part.given[path], takes_argument=True),
    "random": Kind(_random),
}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "": lambda x: x,
    "log": lambda x: np.log(x + 1e-99),
    "log1p": np.log1p,
    "log1p2": lambda x: np.log1p(x) ** 2,
}


@dataclass(frozen=True)
class Feature:
    function: str
    kind: str
    argument: str

    @classmethod
    def named(cls, name: str) -> "Feature":
        head, _, argument = name.partition(":")
        function, _, kind = head.rpartition("-")
        known = function in _FUNCTIONS and kind in _KINDS
        if (
            not known
            or (argument and not _KINDS[kind].takes_argument)
            or (kind, argument) == ("file", "")
        ):
            raise InputError(
                f"unknown feature `{name}`. The kinds are {', '.join(_KINDS)}, as in entropy, "
                "entropy:COLUMN or file:PATH; log-, log1p- or log1p2- may go before one"
            )
        return cls(function, kind, argument)

    @property
    def name(self) -> str:
        """For parameters. It leaves out a file's folder, so that saved values can move."""
        argument = PurePath(self.argument).name if self.kind == "file" else self.argument
        return f"{self.function}-{self.kind}:{argument}".strip("-:")

    @property
    def is_count(self) -> bool:
        return _KINDS[self.kind].is_count

    @property
    def is_log_count(self) -> bool:
        return self.is_count and self.function in ("log", "log1p")

    @property
    def if_unseen(self) -> float:
        return float(_FUNCTIONS[self.function](np.zeros(1))[0])

    def of_ngrams(self, part: PreparedSource) -> Floats | None:
        return self._computed(part, _KINDS[self.kind].of_ngram)

    def of_histories(self, part: PreparedSource) -> Floats | None:
        kind = _KINDS[self.kind]
        values = self._computed(part, kind.of_history or kind.of_ngram)
        return None if values is None else values[: part.index.context_count]

    def _computed(self, part: PreparedSource, compute: Compute) -> Floats | None:
        values = compute(part, self.argument)
        if values is not None and self.function and values.min() < 0:
            raise InputError(
                f"{self.argument}: has values below 0, so {self.function} is undefined"
            )
        return None if values is None else _FUNCTIONS[self.function](values)
