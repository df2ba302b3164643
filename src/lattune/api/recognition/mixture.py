"""The LM of a first pass: the sources, mixed by tuning on what was heard.

Tuning again after a search gained nothing on dev.
"""

import os
import re
from collections.abc import Iterable, Sequence
from itertools import chain

from lattune.api.lm.build import model_of
from lattune.api.lm.prose import is_prose, spoken_source
from lattune.api.lm.sources import (
    LECTURE,
    Sources,
    is_template,
    named_sources,
    prepare_all,
    read_sources,
)
from lattune.ctc.tokens import is_upper_case, letters_of
from lattune.errors import InputError
from lattune.estimate.auto import TEXT_ORDER
from lattune.estimate.spec import ModelSpec
from lattune.formats.text.corpus import read_corpus
from lattune.ngram.model import BackoffModel
from lattune.ngram.symbols import SymbolTable
from lattune.parallel import job_count
from lattune.tuning.likelihood import Likelihood, scored_events
from lattune.tuning.optimise import minimise


class _Spoken:
    """With no word list to go by: a word in one letter case, without marks around it."""

    def __contains__(self, word: object) -> bool:
        text = str(word)
        is_bare = not re.search(r"^[\"“(]|[.,;:?!\"”)]$", text)
        return is_bare and text in (text.lower(), text.upper())


class Mixture:
    def __init__(self, sources: Sources, jobs: int | None) -> None:
        named, spec, self._jobs = named_sources(sources), ModelSpec(auto=True), jobs
        if templates := list(filter(is_template, named.values())):
            raise InputError(f"{templates[0]}: only `lattune adapt` takes {LECTURE}; give it there")
        paths = {name: one for name, one in named.items() if isinstance(one, str | os.PathLike)}
        prose = {name: one for name, one in paths.items() if is_prose(one, _Spoken())}
        spoken = {name: one for name, one in named.items() if name not in prose}
        read = read_sources(spoken, spec, jobs, TEXT_ORDER)
        _check_case([(paths.get(one.name, one.name), one.vocabulary.words) for one in read])
        if prose:
            symbols = SymbolTable.from_words(chain.from_iterable(s.vocabulary.words for s in read))
            lines = {name: spoken_source(path, symbols, _Spoken()) for name, path in prose.items()}
            read += read_sources(lines, spec, jobs, TEXT_ORDER)
        only = read[0].content if len(read) == 1 else None
        self._finished = only if isinstance(only, BackoffModel) else None
        if not self._finished:
            prepared = prepare_all(read, spec, jobs, TEXT_ORDER)
            self._model, self._prior = model_of(prepared, spec, {}, jobs)

    @property
    def words(self) -> Sequence[str]:
        return (self._finished or self._model).index.vocabulary.words

    def tuned(self, hypotheses: Iterable[Sequence[str]]) -> BackoffModel:
        """`hypotheses` may be in any letter case. A lone model stays as it is."""
        if self._finished:
            return self._finished
        known = self._model.index.vocabulary.id_of
        folded = {word.casefold(): word for word in known}
        said = [
            [word if word in known else folded.get(word.casefold(), word) for word in words]
            for words in hypotheses
            if words
        ]
        values = self._prior.centre
        if said:
            events = scored_events(self._model.index, read_corpus(said, 1), False)
            likelihood = Likelihood.of_events(self._model, events)
            values = minimise(likelihood, likelihood.size, self._prior, values)
        return self._model.evaluate(values, job_count(self._jobs))


def _check_case(vocabularies: Sequence[tuple[object, Sequence[str]]]) -> None:
    by_case = {}
    for name, words in vocabularies if len(vocabularies) > 1 else ():
        letters = letters_of(words)
        if letters.lower() != letters.upper():
            by_case[is_upper_case(letters)] = name
    if len(by_case) > 1:
        raise InputError(
            f"{by_case[True]}: is in upper case, and {by_case[False]} in lower case, so they share "
            "no words; give the sources in one case"
        )
