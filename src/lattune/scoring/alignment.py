"""The alignment of hypotheses with their references, from which every count and test is read."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattune import _native
from lattune.arrays import Ints, Longs, offsets_of
from lattune.errors import InputError, some
from lattune.io.files import split_fields
from lattune.scoring.counts import DELETION, INSERTION, RULES, SUBSTITUTION, ErrorCounts
from lattune.scoring.networks import Marked, best_path

# Utterance id to words: a list, or a string to be split at ASCII white space.
Transcripts = Mapping[str, Sequence[str]]


@dataclass(frozen=True, eq=False)
class Alignment:
    """One system's edits for every reference utterance, in the reference's order.

    Of alternatives it holds those chosen. An optional word left unpaired is correct, and faces "".
    """

    ids: tuple[str, ...]
    edits: NDArray[np.uint8]  # CORRECT, SUBSTITUTION, DELETION or INSERTION
    offsets: Longs  # of each utterance in `edits`
    vocabulary: list[str]
    reference: Ints  # into `vocabulary`: one for each edit but the insertions
    hypothesis: Ints  # one for each edit but the deletions
    missing: tuple[str, ...]
    extra: tuple[str, ...]
    speakers: tuple[str, ...]  # of each utterance
    lectures: tuple[str, ...] | None = None  # likewise, where a file gives them

    @cached_property
    def utterance_of_edit(self) -> Longs:
        return np.repeat(np.arange(len(self.ids)), np.diff(self.offsets))

    @cached_property
    def table(self) -> Longs:
        """How often each utterance (row) has each kind of edit (column)."""
        cells = 4 * self.utterance_of_edit + self.edits
        return np.bincount(cells, minlength=4 * len(self.ids)).reshape(-1, 4)

    def counts(self) -> ErrorCounts:
        return replace(_pooled(self.table, self.missing), extra=self.extra)

    def counts_by(self, group_of: Mapping[str, str]) -> dict[str, ErrorCounts]:
        """The counts of each lecture or speaker, given that of each utterance id.

        Groups come in the reference's order. An utterance in no group is in none of the counts.
        """
        rows = defaultdict(list)
        for row, key in enumerate(self.ids):
            if key in group_of:
                rows[group_of[key]].append(row)
        missing = set(self.missing)
        return {
            group: _pooled(self.table[own], [self.ids[r] for r in own if self.ids[r] in missing])
            for group, own in rows.items()
        }

    def substitutions(self) -> list[tuple[str, str]]:
        """The reference word and the hypothesis word of each substitution."""
        ref = self.reference[self.edits[self.edits != INSERTION] == SUBSTITUTION]
        hyp = self.hypothesis[self.edits[self.edits != DELETION] == SUBSTITUTION]
        words = self.vocabulary
        return [(words[r], words[h]) for r, h in zip(ref.tolist(), hyp.tolist(), strict=True)]


def align_transcripts(
    reference: Transcripts,
    hypothesis: Transcripts,
    *,
    align: str = "kaldi",
    names: tuple[str, str] = ("the reference", "the hypothesis"),
) -> Alignment:
    """Align every reference utterance; one with no hypothesis is aligned with no words.

    Logs nothing: the result lists the unpaired ids. `names` are for messages.
    """
    if align not in RULES:
        raise InputError(f"there is no alignment `{align}`; choose {' or '.join(RULES)}")
    missing = tuple(key for key in reference if key not in hypothesis)
    extra = tuple(key for key in hypothesis if key not in reference)
    for name, side in zip(names, (reference, hypothesis), strict=True):
        if not side:
            raise InputError(
                f"{name}: holds no utterances; give lines of `utterance-id words`, "
                "and check that the step that wrote it finished"
            )
    if len(missing) == len(reference):
        raise InputError(
            f"no utterance id is in both {names[0]} ({some(map(str, missing), 3)}) and "
            f"{names[1]} ({some(map(str, extra), 3)}); give both the same ids, "
            "such as at the start of each line of Kaldi text, `utterance-id words`. Give "
            "--segments if one names recordings, and --ref-format lines if neither has ids"
        )
    ids = tuple(reference)
    ref_rows = list(map(words_of, reference.values()))
    hyp_rows = [words_of(hypothesis.get(key, ())) for key in ids]
    marked = {}
    for row, key in enumerate(ids):
        if isinstance(ref_rows[row], Marked) or isinstance(hyp_rows[row], Marked):
            path = best_path(key, ref_rows[row], hyp_rows[row], align)
            ref_rows[row], hyp_rows[row], marked[row] = path
    id_of: dict[str, int] = defaultdict(count().__next__)
    ref, ref_offsets = _numbered(ref_rows, id_of)
    hyp, hyp_offsets = _numbered(hyp_rows, id_of)
    edits, offsets = _native.align_words(ref, ref_offsets, hyp, hyp_offsets, *RULES[align])
    if marked:
        rows = np.split(edits, offsets[1:-1])
        for row, own in marked.items():
            rows[row] = np.array(own, np.uint8)
        edits, offsets = np.concatenate(rows), offsets_of(np.array([len(r) for r in rows]))
    speakers = tuple(map(speaker_in_id, map(str, ids)))
    return Alignment(ids, edits, offsets, list(id_of), ref, hyp, missing, extra, speakers)


def speaker_in_id(key: str) -> str:
    """sclite's rule: the id up to its first `-`, or failing that its first `_`."""
    return key.partition("-" if "-" in key else "_")[0] or key


def words_of(text: Sequence[str]) -> Sequence[str]:
    return split_fields(text) if isinstance(text, str) else text


def _numbered(rows: list[Sequence[str]], id_of: dict[str, int]) -> tuple[Ints, Longs]:
    offsets = offsets_of(np.fromiter(map(len, rows), np.int64, len(rows)))
    words = map(id_of.__getitem__, chain.from_iterable(rows))
    return np.fromiter(words, np.int32, int(offsets[-1])), offsets


def _pooled(table: Longs, missing: Sequence[str]) -> ErrorCounts:
    correct, substitutions, deletions, insertions = table.sum(axis=0).tolist()
    return ErrorCounts(
        words=correct + substitutions + deletions,
        substitutions=substitutions,
        deletions=deletions,
        insertions=insertions,
        utterances=len(table),
        wrong_utterances=int(table[:, SUBSTITUTION:].any(axis=1).sum()),
        missing=tuple(missing),
    )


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
