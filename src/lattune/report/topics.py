"""The commonest words of each topic and state, and a page with the text in their colours."""

from dataclasses import dataclass

import numpy as np

from lattune.arrays import Ints
from lattune.errors import InputError
from lattune.formats.text.corpus import short_name
from lattune.formats.text.labels import SYNTAX, Labels, read_labels
from lattune.io.files import PathLike, write_text
from lattune.io.outputs import check_outputs

# These keep a page to a few MB.
MOST_WORDS, MOST_DOCUMENTS = 100_000, 1000


@dataclass(frozen=True)
class TopWords:
    number: int  # of the topic or state
    count: int  # of the tokens that have it
    top_words: tuple[str, ...]  # the commonest first


@dataclass(frozen=True)
class TopicSummary:
    words: int
    topics: tuple[TopWords, ...]
    states: tuple[TopWords, ...]  # state 0 is all topics together


def show_topics(labels: PathLike, *, out: PathLike | None = None, top: int = 10) -> TopicSummary:
    """The `top` words of each topic and state in use. `out` gets a self-contained HTML page."""
    if top < 1:
        raise InputError(f"top is {top}; it must be at least 1")
    check_outputs({"the page": out}, {"labels": labels})
    found = read_labels(labels)
    topics, states = (_top_words(found, column, top) for column in (found.topic, found.state))
    summary = TopicSummary(len(found.word), topics, states)
    if out is not None:
        write_text(out, _page(short_name(labels), found, summary))
    return summary


def _top_words(labels: Labels, column: Ints, top: int) -> tuple[TopWords, ...]:
    pairs = (column.astype(np.int64) << 32 | labels.word)[column != SYNTAX]
    keys, counts = np.unique(pairs, return_counts=True)
    numbers, starts = np.unique(keys >> 32, return_index=True)
    groups = np.split(keys.astype(np.int32), starts)[1:], np.split(counts, starts)[1:]
    rows = []
    for number, words, count in zip(numbers.tolist(), *groups, strict=True):
        commonest = words[np.argsort(-count, kind="stable")[:top]]
        spelled = tuple(labels.spellings[word] for word in commonest)
        rows.append(TopWords(number, int(count.sum()), spelled))
    return tuple(rows)


def _page(name: str, labels: Labels, summary: TopicSummary) -> str:
    import jinja2

    starts = np.flatnonzero(np.diff(labels.document, prepend=-1))
    lengths = np.diff(starts, append=len(labels.word))[:MOST_DOCUMENTS]
    cap = MOST_WORDS if lengths.sum() <= MOST_WORDS else MOST_WORDS // len(lengths)
    documents = []
    for start, length in zip(starts.tolist(), lengths.tolist(), strict=False):
        shown = slice(start, start + min(length, cap))
        words = [labels.spellings[word] for word in labels.word[shown]]
        rows = zip(words, labels.state[shown].tolist(), labels.topic[shown].tolist(), strict=True)
        documents.append((labels.spellings[labels.document[start]], length, list(rows)))
    left_out = len(starts) - len(documents)
    loader = jinja2.PackageLoader("lattune.report")
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return pages.get_template("topics.html").render(
        name=name, summary=summary, documents=documents, left_out=left_out
    )
