"""What changed within an utterance, and whether for the better."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from lattune.scoring.alignment import align_transcripts
from lattune.scoring.counts import CORRECT, DELETION, INSERTION

Words = Sequence[str]


class Piece(NamedTuple):
    """A stretch of an utterance; it is a change if `before` and `after` differ."""

    before: list[str]
    after: list[str]
    reference: list[str]
    gain: int  # errors before less errors after


def differences(
    references: Sequence[Words], befores: Sequence[Words], afters: Sequence[Words]
) -> list[list[Piece]]:
    """The pieces of each utterance. Their gains add up to the difference in scored errors."""
    if not references:
        return []
    result = []
    sides = _slots(references, befores), _slots(references, afters)
    for reference, old, new in zip(references, *sides, strict=True):
        pieces = []
        used = (
            (i, a, b)
            for i, (a, b) in enumerate(zip(old, new, strict=True))
            if i % 2 or a[0] or b[0]
        )
        for _, group in groupby(used, key=lambda slot: slot[1][0] == slot[2][0]):
            run = list(group)
            pieces.append(
                Piece(
                    before=[word for _, a, _ in run for word in a[0]],
                    after=[word for _, _, b in run for word in b[0]],
                    reference=[reference[i // 2] for i, _, _ in run if i % 2],
                    gain=sum(a[1] - b[1] for _, a, b in run),
                )
            )
        result.append(pieces)
    return result


def _slots(
    references: Sequence[Words], hypotheses: Sequence[Words]
) -> Iterator[list[tuple[list[str], int]]]:
    """Words and errors in each gap (even slots) and at each reference word (odd slots)."""
    said, heard = ({str(i): w for i, w in enumerate(side)} for side in (references, hypotheses))
    alignment = align_transcripts(said, heard)
    edits, offsets = alignment.edits.tolist(), alignment.offsets.tolist()
    for i, hypothesis in enumerate(hypotheses):
        words, slots, gap = iter(hypothesis), [], []
        for edit in edits[offsets[i] : offsets[i + 1]]:
            if edit == INSERTION:
                gap.append(next(words))
            else:
                slots.append((gap, len(gap)))
                slots.append(([] if edit == DELETION else [next(words)], int(edit != CORRECT)))
                gap = []
        yield [*slots, (gap, len(gap))]
