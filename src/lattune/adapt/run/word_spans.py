"""Times for the words of a final transcript, which may not be a path of any lattice."""

from collections.abc import Sequence

import numpy as np

from lattune.formats.transcripts.ctm import TimedWord
from lattune.formats.transcripts.subtitles import Span
from lattune.scoring.alignment import align_transcripts
from lattune.scoring.counts import DELETION, INSERTION

_CHARACTERS_PER_S = 15  # the pace assumed for a segment that runs to the end of its recording


def word_spans(
    words: Sequence[str], begin_s: float, end_s: float, heard: Sequence[TimedWord] = ()
) -> list[Span]:
    """A word takes the time of the one `heard` in its place. The rest share by their lengths."""
    if not words:
        return []
    lengths = np.array([len(word) + 1 for word in words])
    ends = np.cumsum(lengths)
    places = np.stack((ends - lengths, ends - 0.5 * bool(heard)), axis=1)
    if end_s == -1:
        end_s = heard[-1].end_s if heard else begin_s + ends[-1] / _CHARACTERS_PER_S
    anchors = {0.0: begin_s, places[-1, 1]: end_s}
    if heard:
        edits = align_transcripts({"": [one.word for one in heard]}, {"": words}).edits
        paired = (edits != DELETION) & (edits != INSERTION)
        old, new = (np.cumsum(edits != other)[paired] - 1 for other in (INSERTION, DELETION))
        for one, place in zip(old.tolist(), places[new].tolist(), strict=True):
            anchors |= {place[0]: heard[one].begin_s, place[1]: heard[one].end_s}
    known, times_s = zip(*sorted(anchors.items()), strict=True)
    edges_ms = (1000 * np.interp(places, known, np.maximum.accumulate(times_s))).tolist()
    return [Span(round(a), round(b), word) for (a, b), word in zip(edges_ms, words, strict=True)]
