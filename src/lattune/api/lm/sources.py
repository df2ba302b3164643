"""The sources that a user names: read, given their HMM-LDA labels, and counted."""

import logging
import os
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from lattune.api.lm.count import count_in_shards
from lattune.api.lm.language_model import LanguageModel, backoff_model
from lattune.arrays import Floats, Indices
from lattune.cluster import on_cluster
from lattune.errors import InputError, some
from lattune.estimate.features import Feature
from lattune.estimate.prepared_source import (
    DEFAULT_ORDER,
    PreparedSource,
    commonest_words,
    prepare,
    unknown_spelling,
)
from lattune.estimate.source import Source, pooled
from lattune.estimate.spec import ModelSpec
from lattune.estimate.topics.labelled import View, view_named
from lattune.formats.detect import is_doubted, written_words
from lattune.formats.lm.any_format import ParseText, read_source
from lattune.formats.lm.counts import read_ngram_values
from lattune.formats.lm.model_toml import read_model_options
from lattune.formats.text.corpus import Text, is_path, parse_corpus, short_name, text_bytes
from lattune.formats.text.labels import Labels, read_labels
from lattune.formats.text.metadata import metadata_path, read_metadata
from lattune.formats.text.word_lists import read_word_list
from lattune.io.files import PathLike
from lattune.ngram.corpus import Corpus, NgramCounts
from lattune.ngram.index import ABSENT
from lattune.ngram.model import BackoffModel
from lattune.ngram.symbols import SymbolTable
from lattune.ngram.vocabulary import EOS_ID, Vocabulary
from lattune.parallel import job_count, map_ordered

log = logging.getLogger(__name__)

LECTURE = "{lecture}"
_SAMPLED_WORDS = 2000
SourceLike = Text | LanguageModel
Sources = PathLike | LanguageModel | Sequence[SourceLike] | Mapping[str, SourceLike]


def named_sources(sources: Sources) -> dict[str, SourceLike]:
    """Files are named after themselves, and the rest by position; a repeated name gets a number."""
    if isinstance(sources, str | os.PathLike | LanguageModel):
        sources = [sources]
    if not isinstance(sources, Sequence | Mapping) or not sources:
        raise InputError(
            "give a list of sources; a single iterable of sentences goes in a list too"
        )
    if isinstance(sources, Mapping):
        return dict(sources)
    named: dict[str, SourceLike] = {}
    for position, source in enumerate(sources, 1):
        view, path = split_view(source)
        stem = _stem(path) if isinstance(path, str | os.PathLike) else f"source{position}"
        name = re.sub(r"[\s.]+", "_", f"{stem} {view.name}" if view else stem)
        while name in named:
            name += f"_{position}"
        named[name] = source
    return named


def is_template(source: object) -> bool:
    """Whether it names a file for each lecture."""
    return (
        isinstance(source, str | os.PathLike)
        and LECTURE in str(source)
        and not os.path.exists(source)
    )


def _stem(path: PathLike) -> str:
    """slides/{lecture}.pdf is named slides, and notes-{lecture}.txt notes."""
    if not is_template(path):
        return short_name(path)
    parts = (part.replace(LECTURE, "").partition(".")[0].strip("-_") for part in Path(path).parts)
    return next(filter(str.isidentifier, reversed([p.replace("-", "_") for p in parts])), "lecture")


def _feature_names(spec: ModelSpec) -> tuple[str, ...]:
    return *(spec.mix_features or ()), *(spec.weight_features or ())


def model_inputs(sources: Sources, spec: ModelSpec) -> Iterator[tuple[str, object]]:
    """The role and the value, often a path, of all that a model is made from but its `params`."""
    yield "vocab", spec.vocab
    yield from ((f"labels {number}", path) for number, path in enumerate(spec.labels, 1))
    for name, given in (named_sources(sources) if sources else {}).items():
        _, source = split_view(given)
        yield f"source {name}", source
        if isinstance(source, str | os.PathLike) and metadata_path(source).is_file():
            yield f"metadata of {name}", metadata_path(source)
        for feature in map(Feature.named, _feature_names(spec.of_source(name))):
            if feature.kind == "file":
                yield f"feature {feature.name} of {name}", feature.argument


def _read(name: str, source: SourceLike, jobs: int | None, parse_text: ParseText) -> Source:
    view, path = split_view(source)
    if view:
        return replace(_read(name, str(path), jobs, parse_text), view=view)
    if isinstance(source, LanguageModel):
        return Source(name, backoff_model(source))
    if not isinstance(source, str | os.PathLike):
        return Source(name, parse_text(text_bytes(source), name, jobs))
    read = Source(name, content := read_source(source, jobs, parse_text))
    if not isinstance(content, BackoffModel):
        _warn_of_look_alikes(source, read.vocabulary)
        _warn_of_prose(source, content, read.vocabulary)
    if (
        isinstance(content, Corpus)
        and content.document_names
        and (table := metadata_path(source)).is_file()
    ):
        return Source(name, content, partial(read_metadata, table, content.document_names))
    return read


def _warn_of_look_alikes(path: PathLike, vocabulary: Vocabulary) -> None:
    """Words are compared byte for byte, as in Kaldi, so these would match no lattice word."""
    others = [word for word in vocabulary.words if not word.isascii()]
    if spaced := [word for word in others if "\xa0" in word]:
        log.warning(f"{path}: no-break spaces do not separate words, in {some(spaced, 3)}")
    if split := [word for word in others if not unicodedata.is_normalized("NFC", word)]:
        log.warning(f"{path}: is not in Unicode form NFC, as most words.txt are: {some(split, 3)}")


def _warn_of_prose(path: PathLike, content: Corpus | NgramCounts, vocabulary: Vocabulary) -> None:
    ids: Indices
    if isinstance(content, Corpus):
        ids = content.tokens[:: len(content.tokens) // _SAMPLED_WORDS + 1]
    else:
        ends = np.cumsum(content.count[content.index.span(1)])
        ids = np.searchsorted(ends, np.arange(0, ends[-1], ends[-1] // _SAMPLED_WORDS + 1), "right")
    words = [vocabulary.words[word] for word in ids[ids > EOS_ID].tolist()]
    lowered = vocabulary.table.find("".join(f"{word.lower()}\n" for word in words).encode())
    if not (written := written_words(words, (lowered > EOS_ID).tolist())):
        return
    head = islice(text_bytes(path), 2) if os.path.isfile(path) or os.path.isdir(path) else ()
    if not any(is_doubted(chunk, path) for chunk in head):  # or it has had its warning
        log.warning(
            f"{path}: seems to be prose, whose capitals and punctuation make other words of "
            f"{some(written, 3)}. Unless the recogniser writes so, make spoken form of it with "
            "`lattune normalize`, as `adapt --auto` does"
        )


def model_spec(*, model: PathLike | None = None, **options: Any) -> ModelSpec:
    """Keyword options override those in the file `model`."""
    given = {name: value for name, value in options.items() if value is not None}
    if model is None:
        return ModelSpec.from_options(given)
    stored = read_model_options(model)
    try:
        ModelSpec.from_options(stored)
    except InputError as error:
        raise InputError(f"{model}: {error}") from None
    return ModelSpec.from_options(stored | given)


def load_sources(
    sources: Sources, spec: ModelSpec, jobs: int | None, memory_bytes: int | None = None
) -> list[PreparedSource]:
    named = named_sources(sources)
    check_per_source(spec, named)
    return prepare_all(read_sources(named, spec, jobs, None, memory_bytes), spec, jobs, None)


def check_per_source(spec: ModelSpec, names: Collection[str]) -> None:
    if unknown := sorted(spec.per_source.keys() - names):
        raise InputError(f"per_source names {some(unknown)}, but the sources are {some(names, 20)}")


def read_sources(
    named: Mapping[str, SourceLike],
    spec: ModelSpec,
    jobs: int | None,
    text_order: int | None,
    memory_bytes: int | None = None,
) -> list[Source]:
    """`text_order` is for text whose order the spec leaves open."""
    whole = _needs_whole_text(spec)
    if whole and memory_bytes is not None:
        raise InputError(f"{whole} needs each text in memory; drop it, or drop --memory")
    if memory_bytes is not None or (on_cluster() and not whole):

        def in_shards(name: str) -> ParseText:
            order = spec.of_source(name).order or text_order or DEFAULT_ORDER
            return lambda lines, path, _: count_in_shards(lines, path, order, memory_bytes, jobs)

        return [_read(name, source, jobs, in_shards(name)) for name, source in named.items()]
    return list(map_ordered(lambda item: _read(*item, jobs, parse_corpus), named.items(), jobs))


def prepare_all(
    read: Sequence[Source], spec: ModelSpec, jobs: int | None, text_order: int | None
) -> list[PreparedSource]:
    if spec.mix == "pool" and spec.labels:
        raise InputError("labels belong to one text, so they cannot go with the mix pool")
    read = with_labels(read, spec.labels, jobs)
    if spec.mix == "pool":
        read = [pooled(read, spec.order)]
    vocabulary = None
    if spec.vocab is not None:
        listed = is_path(spec.vocab) or isinstance(spec.vocab, SymbolTable)
        vocabulary = read_word_list(spec.vocab) if listed else Vocabulary(spec.vocab)
    elif spec.vocab_size is not None:
        vocabulary = commonest_words(read, spec.vocab_size)
    prepared, spelling = [], unknown_spelling(read, vocabulary)
    for source in read:
        own = spec.of_source(source.name)
        order = own.order or (text_order if isinstance(source.content, Corpus) else None)
        prepared.append(prepare(source, order, vocabulary, spec.unk, spelling, job_count(jobs)))
        for feature in map(Feature.named, _feature_names(own)):
            if feature.kind == "file":
                prepared[-1].given[feature.argument] = _given(feature.argument, prepared[-1])
    return prepared


def _needs_whole_text(spec: ModelSpec) -> str | None:
    """The first option, if any, that counts alone cannot serve."""
    specs = [spec, *map(spec.of_source, spec.per_source)]
    names = [n for own in specs for n in _feature_names(own)]
    needy = [f"the feature {n}" for n in names if Feature.named(n).kind in ("entropy", "frequency")]
    return next(iter(["--auto"] * spec.auto + ["--labels"] * bool(spec.labels) + needy), None)


def _given(path: str, part: PreparedSource) -> Floats:
    """A file's value for each entry of a source's index; 0 for those that it does not list."""
    index, values = part.index, np.zeros(len(part.index))
    vocabulary, rows, listed = read_ngram_values(path)
    ids = index.vocabulary.ids(vocabulary.words)
    matched = 0
    for of_order, own in zip(rows[: index.order], listed, strict=False):
        entries = index.locate(ids[of_order])
        values[entries[entries != ABSENT]] = own[entries != ABSENT]
        matched += int(np.count_nonzero(entries != ABSENT))
    if not matched:
        raise InputError(f"{path}: lists no n-gram of {part.source.name}")
    return values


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
