"""Inputs that hold the test sentences, so that a gain from them proves nothing."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypedDict

import numpy as np

from lattune.adapt.overlap import Sentences
from lattune.arrays import Mask, bin_sums
from lattune.errors import some
from lattune.ngram.corpus import Corpus, NgramCounts
from lattune.ngram.model import BackoffModel
from lattune.ngram.symbols import SymbolTable
from lattune.scoring.alignment import Transcripts
from lattune.wfst.backoff import BackoffWfst

Content = Corpus | NgramCounts | BackoffModel | BackoffWfst
SOURCE, DEV, OLD_LM = "source", "dev text", "old LM"
# The least share and number of words, of a run and of one lecture. Stock phrases reach 4% of an
# earnings call, and about 1% of a lecture or a book.
_OF_RUN, _OF_FEW, _OF_LECTURE = (0.06, 40), (0.5, 12), (0.15, 60)
_REMEDIES = {
    SOURCE: "A gain from it will not hold on other speech; take those sentences out of it",
    DEV: "The held-out errors are then optimistic; give other text as --dev",
    OLD_LM: "The first pass and the result are then both better than on new speech; test on "
    "sentences that it was not made from",
}


class Leak(TypedDict):
    role: str
    file: str
    share: float  # of the words of `lectures`
    judged_by: str
    lectures: list[str]  # empty for the whole run


class LeakFinder:
    def __init__(
        self,
        references: Mapping[str, Transcripts],
        hypotheses: Mapping[str, Transcripts],
        symbols: SymbolTable,
    ) -> None:
        """Both are by lecture. Hypotheses serve where a reference is missing or spelled apart."""
        self._symbols = symbols
        self._tests = [
            (
                kind,
                Sentences([words for own in lectures.values() for words in own.values()]),
                {name: sum(map(len, own.values())) for name, own in lectures.items()},
            )
            for kind, lectures in (("reference", references), ("hypotheses", hypotheses))
            if any(words for own in lectures.values() for words in own.values())
        ]

    def leaks(self, inputs: Iterable[tuple[str, str, Content]]) -> list[Leak]:
        """Each input is a role, a file's name and its content."""
        return [leak for one in inputs if (leak := self._leak(*one))]

    def _leak(self, role: str, file: str, content: Content) -> Leak | None:
        for kind, sentences, size_of in self._tests:
            sizes = np.array(list(size_of.values()))
            owner = np.repeat(np.arange(len(sizes)), sizes)
            held = bin_sums(owner, self._held(sentences, content) * 1.0, len(sizes))
            is_hit = held >= np.maximum(_OF_LECTURE[0] * sizes, _OF_LECTURE[1])
            is_wide = any(held.sum() >= max(s * sizes.sum(), n) for s, n in (_OF_RUN, _OF_FEW))
            if not (is_wide or is_hit.any()):
                continue
            if 2 * is_hit.sum() > len(sizes) or held[is_hit].sum() < 0.9 * held.sum():
                return _leak(role, file, held.sum() / sizes.sum(), kind, [])
            names = [name for name, hit in zip(size_of, is_hit, strict=True) if hit]
            return _leak(role, file, held[is_hit].sum() / sizes[is_hit].sum(), kind, names)
        return None

    def _held(self, sentences: Sentences, content: Content) -> Mask:
        if isinstance(content, Corpus):
            return sentences.in_text(content)
        if isinstance(content, BackoffWfst):
            return sentences.in_graph(content, self._symbols)
        return sentences.in_model(content)


def _leak(role: str, file: str, share: float, kind: str, lectures: Sequence[str]) -> Leak:
    share = round(float(share), 3)
    return Leak(role=role, file=file, share=share, judged_by=kind, lectures=list(lectures))


def warning_of(leak: Leak) -> str:
    where = f" of {some(leak['lectures'])}" if leak["lectures"] else ""
    return (
        f"{leak['file']}: this {leak['role']} holds the test sentences, or some of them: at least "
        f"{leak['share']:.0%} of the words in the {leak['judged_by']}{where} lie in long passages "
        f"that it has. {_REMEDIES[leak['role']]}"
    )
