"""Counting the n-grams of texts: at once, or in shards within a memory limit or on a cluster."""

import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from os import PathLike as OsPathLike
from pathlib import Path
from typing import Any

import numpy as np

from lattune.cluster import spread
from lattune.errors import InputError
from lattune.estimate.prepared_source import DEFAULT_ORDER
from lattune.formats.lm.any_format import read_source
from lattune.formats.lm.counts import write_counts
from lattune.formats.text.corpus import Text, parse_corpus, read_corpus
from lattune.io.files import PathLike
from lattune.io.outputs import Files, check_outputs
from lattune.ngram.corpus import Corpus, NgramCounts, count_ngrams, count_unlinked, summed
from lattune.ngram.index import MAX_ORDER
from lattune.ngram.shards import SAMPLE_RATE, Shard, hash_sample, merged
from lattune.parallel import job_count


def count(
    texts: PathLike | Sequence[Text],
    out: PathLike,
    *,
    order: int = DEFAULT_ORDER,
    jobs: int | None = None,
) -> tuple[int, ...]:
    """Writes the pooled n-gram counts of a list of texts. Returns the n-grams of each order."""
    if not 1 <= order <= MAX_ORDER:
        raise InputError(f"order must be from 1 to {MAX_ORDER}, not {order}")
    if isinstance(texts, str | OsPathLike):
        texts = [texts]
    if not isinstance(texts, Sequence) or not texts:
        raise InputError("give a list of texts; a single iterable of sentences goes in a list too")
    check_outputs({"the counts": out}, {"text": Files(texts)})
    parts = [count_ngrams(_corpus(text, jobs), order, job_count(jobs)) for text in texts]
    total = summed(parts) if len(parts) > 1 else parts[0]
    del parts
    write_counts(out, total, jobs)
    starts = total.index.starts
    return tuple(starts[n + 1] - starts[n] for n in range(1, total.index.order + 1))


def _corpus(text: Text, jobs: int | None) -> Corpus:
    if not isinstance(text, str | OsPathLike):
        return read_corpus(text, jobs)
    content = read_source(text, jobs)
    if isinstance(content, NgramCounts):
        raise InputError(f"{text}: holds counts already; to add count files up, join them with cat")
    if not isinstance(content, Corpus):
        raise InputError(f"{text}: is a model; only text can be counted")
    return content


# Peaks measured on one source without features; a mixture needs more.
BYTES_PER_NGRAM, BASE_BYTES = 46, 150 << 20
_CLUSTER_SHARD_BYTES = 8 << 20
_UNITS = {"": 0, "k": 10, "m": 20, "g": 30, "t": 40}


def size_in_bytes(size: int | str) -> int:
    written = re.fullmatch(r"(\d+(?:\.\d+)?) ?([kmgt]?)i?b?", str(size).strip().lower())
    if not written:
        raise InputError(f"memory: expected a size such as 800M or 4G, found `{size}`")
    if (limit := int(float(written[1]) * 2 ** _UNITS[written[2]])) <= BASE_BYTES:
        raise InputError(f"memory must be over {BASE_BYTES >> 20}M, which lattune itself takes")
    return limit


def _cut(chunks: Iterable[bytes], size: int) -> Iterator[bytes]:
    """Whole lines, about `size` bytes at a time."""
    held = bytearray()
    for chunk in chunks:
        held += chunk
        while (end := held.find(b"\n", size) + 1) > 0:
            yield bytes(memoryview(held)[:end])
            del held[:end]
    yield bytes(held)


def _count(text: bytes, order: int) -> tuple[NgramCounts, Any] | None:
    try:
        corpus = parse_corpus([text], "a shard", 1)
    except InputError:  # it has no words
        return None
    counts = count_unlinked(corpus, order)
    return counts, hash_sample(counts)


def count_in_shards(
    chunks: Iterable[bytes], name: object, order: int, memory_bytes: int | None, jobs: int | None
) -> NgramCounts:
    """The counts of `count_ngrams`. Shards go to the temporary folder, which TMPDIR sets."""
    room = 4 << 30 if memory_bytes is None else memory_bytes - BASE_BYTES
    size = min(max(room // (job_count(jobs) + 1) // (8 * order + 8), 1 << 12), 1 << 28)
    texts = _cut(chunks, _CLUSTER_SHARD_BYTES if memory_bytes is None else size)
    shards: list[Shard] = []
    sample = np.zeros(0, np.uint64)
    with tempfile.TemporaryDirectory(prefix="lattune-") as folder:
        for part in filter(None, spread(partial(_count, order=order), texts, jobs)):
            # np.union1d hashes, which is slower than sorting.
            sample = np.sort(np.concatenate((sample, part[1])))
            sample = np.delete(sample, np.flatnonzero(sample[1:] == sample[:-1]))
            ngrams = len(sample) * SAMPLE_RATE
            if memory_bytes is not None and ngrams * BYTES_PER_NGRAM > room:
                raise InputError(
                    f"{name}: its first {(len(shards) + 1) * size >> 20:,} MB already have about "
                    f"{ngrams:,} n-grams, so the model cannot fit in {memory_bytes >> 20:,} MB. "
                    "Allow more memory, lower --order, or take part of it with `lattune select`"
                )
            try:
                shards.append(Shard(part[0], Path(folder, str(len(shards)))))
            except OSError as error:
                raise InputError(
                    f"{folder}: {error.strerror}; set TMPDIR to a larger disk"
                ) from None
            del part
        if not shards:
            raise InputError(f"{name}: holds no words")
        return merged(shards, max(min(room // 400, 1 << 22), 1 << 8), job_count(jobs))
