"""Where the errors are: tables, aligned words and confusions, all read from one alignment."""

import re
from collections import Counter
from functools import cached_property
from typing import NamedTuple

from lattune.scoring.alignment import DELETION, INSERTION, Alignment
from lattune.scoring.counts import ErrorCounts


class Edit(NamedTuple):
    kind: str  # C (correct), S, D or I
    reference: str  # empty where that side has no word
    hypothesis: str


class ErrorAnalysis:
    """The errors of one system. Each part is computed when first asked for."""

    def __init__(self, alignment: Alignment) -> None:
        self._alignment = alignment

    @cached_property
    def counts(self) -> ErrorCounts:
        return self._alignment.counts()

    @cached_property
    def by_speaker(self) -> dict[str, ErrorCounts]:
        a = self._alignment
        return a.counts_by(dict(zip(a.ids, a.speakers, strict=True)))

    @cached_property
    def by_lecture(self) -> dict[str, ErrorCounts]:
        a = self._alignment
        lectures = a.lectures or [re.sub(r"(?<=.)([-_]\d+)$", "", str(key)) for key in a.ids]
        return a.counts_by(dict(zip(a.ids, lectures, strict=True)))

    @cached_property
    def alignments(self) -> dict[str, list[Edit]]:
        """The edits of each utterance, in order."""
        a = self._alignment
        ref, hyp = (
            (a.vocabulary[word] for word in side.tolist()) for side in (a.reference, a.hypothesis)
        )
        edits = [
            Edit(
                "CSDI"[e],
                "" if e == INSERTION else next(ref),
                "" if e == DELETION else next(hyp),
            )
            for e in a.edits.tolist()
        ]
        return {key: edits[a.offsets[u] : a.offsets[u + 1]] for u, key in enumerate(a.ids)}

    @cached_property
    def confusions(self) -> list[tuple[Edit, int]]:
        """Each substitution, deletion and insertion with its count, the commonest first."""
        errors = Counter(e for edits in self.alignments.values() for e in edits if e.kind != "C")
        return sorted(errors.items(), key=lambda item: (-item[1], str(item[0])))
