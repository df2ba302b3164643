"""Giving sources their HMM-LDA labels, and reading `style:FILE` and its kin."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lattune.errors import InputError
from lattune.estimate.source import Source
from lattune.estimate.topics.labelled import View, view_named
from lattune.formats.text.labels import Labels, read_labels
from lattune.ngram.corpus import Corpus
from lattune.ngram.vocabulary import EOS_ID
from lattune.parallel import map_ordered


def split_view(source: object) -> tuple[View | None, object]:
    """The view and the path in `style:FILE`, `domain:FILE` or `topic7:FILE`."""
    if isinstance(source, str) and not os.path.exists(source):
        prefix, _, path = source.partition(":")
        if path and (view := view_named(prefix)):
            return view, path
    return None, source


def with_labels(sources: Sequence[Source], paths: Sequence[str], jobs: int | None) -> list[Source]:
    """Each file goes to the sources that have its words, so nobody has to name them."""
    labelled = list(sources)
    for path, labels in zip(paths, map_ordered(read_labels, paths, jobs), strict=True):
        fitted = False
        for i, source in enumerate(labelled):
            if isinstance(corpus := source.content, Corpus) and labels.fit(corpus):
                column, fitted = _partition(labels, source, corpus, path), True
                if column in source.topics:
                    raise InputError(f"{path}: {source.name} already has labels of these documents")
                topics = {**source.topics, column: labels.topic_of_tokens(corpus)}
                labelled[i] = replace(source, topics=topics)
        if not fitted:
            raise InputError(
                f"{path}: its {len(labels.word):,} words are not those of any source; "
                "label the text again if it has changed"
            )
    for source in labelled:
        if source.view and not source.topics:
            raise InputError(
                f"{source.name}: needs the labels of its text; make them with `lattune topics "
                "label`, and give them with --labels"
            )
    return labelled


def _partition(labels: Labels, source: Source, corpus: Corpus, path: str) -> str:
    """The metadata column whose groups the labels took as documents; "" for the text's own."""
    words_before = np.cumsum(corpus.tokens > EOS_ID)
    starts = corpus.document_starts
    filled = np.flatnonzero(np.diff(starts, append=len(corpus.tokens)))
    found = [labels.spellings[cell] for cell in labels.document[words_before[starts[filled]]]]
    names = [corpus.document_names[d] for d in filled.tolist()]
    if len(set(found)) == len(found) or len(set(found)) >= len(set(names)) > 1:
        return ""
    for column, values in source.metadata.items():
        groups = [values[d] for d in filled.tolist()]
        if len(set(zip(found, groups, strict=True))) == len(set(found)) == len(set(groups)):
            return column
    raise InputError(f"{path}: groups the documents of {source.name} as no metadata column does")
