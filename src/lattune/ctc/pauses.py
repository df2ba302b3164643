"""Cutting a long recording at its pauses, as its frames arrive."""

from collections.abc import Iterable, Iterator

import numpy as np

from lattune.arrays import Mask, Singles
from lattune.ctc.tokens import Tokens

WHOLE_S = 60  # a recording this short stays one utterance
_SHORTEST_S, _LONGEST_S, _PAUSE_S = 3, 25, 0.6


def utterances(
    blocks: Iterable[Singles], tokens: Tokens, frame_shift_s: float
) -> Iterator[tuple[int, Singles, bool]]:
    """Each one's first frame, its frames, and whether it is the whole recording."""
    held, first = np.empty((0, len(tokens.names)), np.float32), 0
    longest = max(2, round(_LONGEST_S / frame_shift_s))
    for block in blocks:
        held = np.concatenate((held, block))
        while len(held) > (longest if first else WHOLE_S / frame_shift_s):
            end = _cut(tokens.is_speech(held[:longest]), frame_shift_s)
            yield first, held[:end], False
            held, first = held[end:], first + end
    yield first, held, not first


def _cut(is_speech: Mask, frame_shift_s: float) -> int:
    """The middle of the first real pause, or else of the longest."""
    edges = np.flatnonzero(np.diff(is_speech, prepend=True, append=True)).reshape(-1, 2)
    middle, length = edges.sum(1) // 2, np.diff(edges)[:, 0]
    length = np.minimum(length * frame_shift_s, _PAUSE_S) * (middle * frame_shift_s >= _SHORTEST_S)
    return int(middle[length.argmax()]) if length.any() else len(is_speech)
