"""Label each word of a text with its HMM-LDA state and topic."""

import hashlib
import logging
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lattune.errors import InputError, some
from lattune.estimate.topics.sampler import HELD_SWEEPS, ROUND, LdaState, Sampler
from lattune.formats.lm.checkpoint import read_checkpoint, write_checkpoint
from lattune.formats.text.corpus import Text, is_path, read_corpus, short_name
from lattune.formats.text.labels import MARKS, MOST_LABELS, Labels, write_labels
from lattune.formats.text.metadata import metadata_path, read_metadata
from lattune.io.files import PathLike
from lattune.io.outputs import check_outputs
from lattune.ngram.corpus import Corpus
from lattune.ngram.vocabulary import EOS_ID
from lattune.progress import track

log = logging.getLogger(__name__)

_MOST_TRANSITIONS = 1 << 27
_CHECKPOINT_INTERVAL_S = 10


@dataclass(frozen=True, kw_only=True)
class TopicLabelling:
    words: int
    documents: int
    topic_words: int
    best_iteration: int  # of the sample that was written
    log10_prob: float  # of the words and their labels together


def label_topics(
    text: Text,
    out: PathLike,
    *,
    topics: int = 50,
    states: int = 20,
    order: int = 1,
    sweeps: int | None = None,
    iterations: int = 500,
    by: str | None = None,
    seed: int = 0,
    checkpoint: PathLike | None = None,
) -> TopicLabelling:
    """Write to `out` the most likely of the samples taken every ten Gibbs sweeps.

    `states` includes the topic state. Documents with one value in the metadata column `by` share
    their topic weights. A run goes on from `checkpoint` if that exists, and saves to it; in a
    folder, the file is named after the text. `iterations` is the older name of `sweeps`.
    """
    iterations = iterations if sweeps is None else sweeps
    if checkpoint is not None and (os.path.isdir(checkpoint) or str(checkpoint).endswith("/")):
        checkpoint = Path(
            checkpoint, f"{short_name(str(text)) if is_path(text) else 'text'}.topics.npz"
        )
    _check(topics, states, order, iterations, seed)
    table = metadata_path(str(text)) if is_path(text) else None
    check_outputs(
        {"the labels": out, "the checkpoint": checkpoint}, {"text": text, "metadata": table}
    )
    corpus = read_corpus(text)
    names = _document_names(corpus) if by is None else _group_names(text, corpus, by)
    distinct = {name: number for number, name in enumerate(dict.fromkeys(names))}
    if marks := [name for name in distinct if name in MARKS]:
        raise InputError(f"{some(marks)} is a mark in text, and cannot name a document; rename it")
    lengths = np.diff(corpus.document_starts[1:], prepend=0, append=len(corpus.tokens))
    document = np.repeat(np.array([distinct[name] for name in names], np.int32), lengths)
    is_word = corpus.tokens > EOS_ID
    if (documents := int(np.count_nonzero(np.bincount(document[is_word])))) == 1:
        log.warning("topics need several documents, and this is one; start each with a <DOC> line")
    if iterations <= HELD_SWEEPS:
        log.warning(
            "no word moves between topic and syntax in the first %d sweeps; use more",
            HELD_SWEEPS,
        )
    sampler = Sampler(
        corpus=corpus, document=document, topics=topics, states=states, order=order, seed=seed
    )
    chain = _run(sampler, iterations, by, None if checkpoint is None else Path(checkpoint))
    state, topic = sampler.states_and_topics(chain.best_label)
    words = corpus.vocabulary.words
    named = document[is_word] + len(words)
    write_labels(out, Labels((*words, *distinct), named, corpus.tokens[is_word], state, topic))
    return TopicLabelling(
        words=len(state),
        documents=documents,
        topic_words=int(np.count_nonzero(state == 0)),
        best_iteration=chain.best_sweep,
        log10_prob=chain.best_log_probability / float(np.log(10)),
    )


def _check(topics: int, states: int, order: int, iterations: int, seed: int) -> None:
    for name, value, least, most in (
        ("topics", topics, 1, MOST_LABELS),
        ("states", states, 2, MOST_LABELS),
        ("order", order, 1, 3),
        ("sweeps", iterations, 1, None),
        ("seed", seed, 0, None),
    ):
        if value < least or (most and value > most):
            allowed = f"from {least} to {most}" if most else f"at least {least}"
            raise InputError(f"{name} is {value}; it must be {allowed}")
    if (states + 1) ** (order + 1) > _MOST_TRANSITIONS:
        raise InputError(f"{states} states have too many transitions at order {order}; use fewer")


def _document_names(corpus: Corpus) -> list[str]:
    """A document without a name gets its number, after `_` if another has that name."""
    names, taken = list(corpus.document_names or [""]), set(corpus.document_names)
    for at, name in enumerate(names):
        if not name:
            names[at] = str(at + 1)
            while names[at] in taken:
                names[at] = f"_{names[at]}"
    return names


def _group_names(text: Text, corpus: Corpus, column: str) -> list[str]:
    if not (is_path(text) and corpus.document_names):
        raise InputError(f"grouping by `{column}` needs a folder, or a file with <DOC> lines")
    path = metadata_path(str(text))
    columns = read_metadata(path, corpus.document_names)
    if column.lower() not in columns:
        raise InputError(f"{path}: has no column `{column}`; it has {', '.join(columns)}")
    names = ["_".join(value.split()) for value in columns[column.lower()]]
    if blank := [own for own, name in zip(_document_names(corpus), names, strict=True) if not name]:
        raise InputError(f"{path}: `{column}` is empty for {some(blank)}; fill it in")
    return names


def _run(sampler: Sampler, iterations: int, by: str | None, checkpoint: Path | None) -> LdaState:
    """Only whole rounds are saved, so that a run gives the same labels however it was cut up."""
    chain = sampler.start()
    digest = hashlib.sha256(sampler.corpus.tokens.astype("<i4").tobytes())
    digest.update(sampler.document.astype("<i4").tobytes())
    inputs = {"grouping": (by or "none").lower(), "counts": digest.hexdigest()}
    inputs |= {name: getattr(sampler, name) for name in ("topics", "states", "order", "seed")}
    if checkpoint and checkpoint.exists():
        chain = _resume(checkpoint, inputs, chain)
        if chain.sweeps > iterations:
            raise InputError(
                f"{checkpoint}: is already at iteration {chain.sweeps}; ask for at least that "
                "many, or delete it to start again"
            )
        log.info("%s: going on from iteration %d", checkpoint, chain.sweeps)
    saved_at = -np.inf
    for done in track(range(chain.sweeps, iterations, ROUND), "Sampling"):
        chain = sampler.advance(chain, min(ROUND, iterations - done))
        due = time.monotonic() > saved_at + _CHECKPOINT_INTERVAL_S
        if checkpoint and chain.sweeps % ROUND == 0 and (due or chain.sweeps + ROUND > iterations):
            write_checkpoint(checkpoint, inputs, _arrays(chain))
            saved_at = time.monotonic()
    return chain


def _arrays(chain: LdaState) -> dict[str, np.ndarray]:
    return {name: np.asarray(value) for name, value in chain._asdict().items()}


def _resume(checkpoint: Path, inputs: dict[str, str], fresh: LdaState) -> LdaState:
    stored = read_checkpoint(checkpoint, inputs, _arrays(fresh))
    values: list[Any] = [array if array.ndim else array.item() for array in stored.values()]
    return LdaState(*values)
