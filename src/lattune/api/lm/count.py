"""Counting the n-grams of texts."""

from collections.abc import Sequence
from os import PathLike as OsPathLike

from lattune.errors import InputError
from lattune.estimate.prepared_source import DEFAULT_ORDER
from lattune.formats.lm.counts import write_counts
from lattune.formats.lm.sources import read_source
from lattune.formats.text.corpus import Text, parse_file, read_corpus
from lattune.io.files import PathLike
from lattune.io.outputs import Files, check_outputs
from lattune.ngram.construct import unite
from lattune.ngram.corpus import Corpus, NgramCounts, count_ngrams
from lattune.ngram.index import MAX_ORDER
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
    total, *others = (count_ngrams(_corpus(text, jobs), order, job_count(jobs)) for text in texts)
    if others:
        index, (place, *places) = unite([counts.index for counts in (total, *others)])
        total = NgramCounts(total.index, total.count.astype("int64")).moved(index, place)
        for counts, place in zip(others, places, strict=True):
            total.count[place] += counts.count
    write_counts(out, total, jobs)
    starts = total.index.starts
    return tuple(starts[n + 1] - starts[n] for n in range(1, total.index.order + 1))


def _corpus(text: Text, jobs: int | None) -> Corpus:
    if not isinstance(text, str | OsPathLike):
        return read_corpus(text, jobs)
    content = read_source(text, jobs, parse_file)
    if isinstance(content, NgramCounts):
        raise InputError(f"{text}: holds counts already; to add count files up, join them with cat")
    if not isinstance(content, Corpus):
        raise InputError(f"{text}: is a model; only text can be counted")
    return content
