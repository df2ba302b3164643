"""A random sample of the pool's lines."""

from collections.abc import Iterable

import numpy as np

from lattune.data_selection.pool import Chunk
from lattune.data_selection.scores import score_chunk


def sample_lines(chunks: Iterable[Chunk], words: int, rng: np.random.Generator) -> list[bytes]:
    """Lines drawn without replacement until they hold `words` words, by `Chunk.halves`.

    Each line gets a random key, and only those with the lowest keys so far are held.
    """
    held: list[tuple[int, bytes]] = []
    keys, sizes, bound = np.zeros(0), np.zeros(0, np.int64), 1.0
    for chunk in chunks:
        ends = chunk.ends()
        drawn = rng.random(len(ends))
        chosen = np.flatnonzero(drawn < bound)
        spans = map(slice, np.append(0, ends)[chosen].tolist(), ends[chosen].tolist())
        lines = [chunk.text[span] for span in spans]
        held += zip(chunk.halves(chosen).tolist(), lines, strict=True)
        keys = np.append(keys, drawn[chosen])
        sizes = np.append(sizes, score_chunk(Chunk(0, b"".join(lines)), None).words)
        order = np.argsort(keys, kind="stable")
        order = order[sizes[order] > 0]
        order = order[: np.searchsorted(np.cumsum(sizes[order]), words) + 1]
        held, keys, sizes = [held[i] for i in order.tolist()], keys[order], sizes[order]
        if sizes.sum() >= words:
            bound = keys[-1]
    return [b"".join(line for own, line in held if own == half) for half in (0, 1)]
