"""What could not be rescored in full, and the warnings that say so."""

import logging
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from lattune.arrays import Mask
from lattune.errors import InputError, some
from lattune.lattice.batch import Lattices
from lattune.lattice.lookup import NewLm
from lattune.lattice.words import check_labels
from lattune.ngram.vocabulary import NO_WORD, Vocabulary
from lattune.wfst.backoff import BackoffWfst
from lattune.wfst.compile import case_hint, marker_labels

log = logging.getLogger(__name__)

WIDER_SOURCES = (
    "The new LM replaces the old one, so it must cover ordinary speech too: add transcripts of "
    "other talks, or the old LM itself, as a source"
)


@dataclass
class Coverage:
    """What could not be rescored in full. Add up the batches' with `+=`, then call `report`."""

    utterances: int = 0
    word_arcs: int = 0
    missing_from_new: Counter[str] = field(default_factory=Counter)  # arcs per word
    missing_from_old: Counter[str] = field(default_factory=Counter)
    unmatched: list[str] = field(default_factory=list)  # utterances with a word of the latter
    too_large: list[str] = field(default_factory=list)
    mismatches: dict[str, str] = field(default_factory=dict)  # from `fit.mismatches`

    def __iadd__(self, other: "Coverage") -> "Coverage":
        self.utterances += other.utterances
        self.word_arcs += other.word_arcs
        self.missing_from_new += other.missing_from_new
        self.missing_from_old += other.missing_from_old
        self.unmatched += other.unmatched
        self.too_large += other.too_large
        self.mismatches = other.mismatches | self.mismatches
        return self

    @property
    def not_rescored(self) -> list[str]:
        return self.unmatched + self.too_large

    def report(
        self, old_lm: BackoffWfst | None, vocabulary: Vocabulary, name: str = "the new LM"
    ) -> None:
        """Warn once per kind of gap, or raise `InputError` if the inputs do not belong together."""
        if self.unmatched and old_lm:
            found = (
                f"{len(self.unmatched):,} of {self.utterances:,} lattices ({some(self.unmatched)}) "
                f"hold words that {old_lm.name} lacks ({some(_by_count(self.missing_from_old))})"
            )
            remedy = "Give the LM and the words.txt that the lattices were decoded with"
            if len(self.unmatched) > self.utterances / 2:
                raise InputError(f"{found}. {remedy}")
            log.warning("%s and keep their first-pass costs. %s", found, remedy)
        if self.too_large:
            log.warning(
                "%s lattices (%s) grow past the limit on arcs and keep their first-pass costs. "
                "Give a --beam, or use an LM of lower order",
                f"{len(self.too_large):,} of {self.utterances:,}",
                some(self.too_large),
            )
        if self.missing_from_new:
            self._report_missing(vocabulary, name)
        for warning in self.mismatches.values():
            log.warning("%s", warning)

    def _report_missing(self, vocabulary: Vocabulary, name: str) -> None:
        words = _by_count(self.missing_from_new)
        share = self.missing_from_new.total() / self.word_arcs
        found = (
            f"{name} lacks {len(words):,} lattice words ({some(words)}), "
            f"on {share:.2%} of the word arcs"
        )
        hint = case_hint(words[:100], vocabulary.id_of)
        spelling = "Check words.txt, and that the LM's text is spelled like it"
        remedy = hint or (spelling if share > 0.9 else WIDER_SOURCES)
        if share > (0.5 if hint else 0.9):
            raise InputError(f"{found}. {remedy}")
        unknown = vocabulary.unknown_id
        donor = "its rarest word" if unknown == NO_WORD else vocabulary.words[unknown]
        is_known = not hint and "new LM" in self.mismatches
        advice = f". That many can raise the WER. {remedy}" if share > 0.1 and not is_known else ""
        log.warning("%s; they share the probability of %s%s", found, donor, advice)


def _by_count(words: Counter[str]) -> list[str]:
    return sorted(words, key=lambda word: (-words[word], word))


def survey(lattices: Lattices, old_lm: BackoffWfst | None, new_lm: NewLm) -> tuple[Coverage, Mask]:
    """The words that either LM lacks, and which utterances have one that the old LM lacks."""
    topology, symbols = lattices.topology, new_lm.symbols
    check_labels(topology, symbols, lattices.keys, lattices.origin)
    arc_counts = np.bincount(topology.word)
    labels = np.setdiff1d(np.flatnonzero(arc_counts), marker_labels(symbols), assume_unique=True)
    counts = arc_counts[labels]

    def tally(chosen: Mask) -> Counter[str]:
        pairs = zip(labels[chosen].tolist(), counts[chosen].tolist(), strict=True)
        return Counter({symbols.word_of[label]: count for label, count in pairs})

    known = labels if old_lm is None or old_lm.stand_in else old_lm.graph.words
    not_in_old = ~np.isin(labels, known)
    skipped = np.zeros(len(lattices), np.bool_)
    if not_in_old.any():
        arcs = np.flatnonzero(np.isin(topology.word, labels[not_in_old]))
        skipped[np.searchsorted(topology.first_arc[topology.first_state], arcs, "right") - 1] = True
    unmatched = [lattices.keys[u] for u in np.flatnonzero(skipped)]
    missing = tally(new_lm.is_missing[labels]), tally(not_in_old)
    return Coverage(len(lattices), int(counts.sum()), *missing, unmatched), skipped
