"""The sources of a run: those that all lectures share, and each lecture's own."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from lattune.adapt import leaks
from lattune.api.lattices.first_pass import FirstPass
from lattune.api.lm.language_model import LanguageModel
from lattune.api.lm.prose import spoken_source
from lattune.api.lm.sources import (
    LECTURE,
    SourceLike,
    check_per_source,
    is_template,
    prepare_all,
    read_sources,
)
from lattune.errors import InputError
from lattune.estimate.auto import Choices
from lattune.estimate.prepared_source import PreparedSource
from lattune.estimate.source import Source
from lattune.estimate.spec import ModelSpec
from lattune.formats.detect import (
    binary_kind,
    is_lm_source,
    is_pdf,
    is_regular_file,
    numbers_its_words,
)
from lattune.formats.text.corpus import is_path
from lattune.io.files import read_blocks
from lattune.io.specifiers import Archive, Inputs, list_archives, listed_inputs
from lattune.ngram.model import BackoffModel

log = logging.getLogger(__name__)

OLD_LM = "old_lm"


def own_file(template: object, lecture: str) -> Path | None:
    """None if there is no such file, or if the name would lead elsewhere."""
    path = Path(str(template).replace(LECTURE, lecture))
    is_component = Path(lecture).name == lecture != ".." and "\0" not in lecture
    return path if is_component and os.path.exists(path) else None


class RunSources:
    """The shared ones come first, so that their parameters have the same names in any lecture."""

    def __init__(
        self,
        named: Mapping[str, SourceLike],
        spec: ModelSpec,
        choices: Choices,
        first_pass: FirstPass,
        must_keep_old_lm: bool,
        jobs: int | None,
    ) -> None:
        self._symbols, self._choices = first_pass.words, choices
        self.templates = {
            name: os.path.abspath(str(s)) for name, s in named.items() if is_template(s)
        }
        if self.templates and spec.labels:
            raise InputError(f"--labels cannot go with a source that has {LECTURE}")
        if spec.weights and len(spec.weights) != len(named):
            raise InputError(f"{len(spec.weights)} weights for {len(named)} sources; give one each")
        self._spec, self._weights = spec, dict(zip(named, spec.weights, strict=False))
        shared = {name: source for name, source in named.items() if name not in self.templates}
        if is_old := [name for name, one in shared.items() if _same(one, first_pass.old_lm)]:
            shared |= dict.fromkeys(is_old, LanguageModel(first_pass.old_model))
        elif choices.keep_old_lm and (old_model := _kept_model(first_pass, must_keep_old_lm)):
            shared[OLD_LM + "_" * (OLD_LM in named)] = LanguageModel(old_model)
        self._first_pass = first_pass
        self._files = {
            name: str(one) if is_path(one) else name
            for name, one in named.items()
            if name not in is_old
        }
        self.has_old_lm = bool(is_old) or len(shared) + len(self.templates) > len(named)
        if not (shared or self.templates):
            raise InputError("there is nothing to adapt to; give a text as --source")
        check_per_source(spec, [*shared, *self.templates])
        self.shared = self._read(
            shared, {name: str(one) for name, one in named.items() if is_path(one)}, jobs
        )

    def shared_contents(self) -> Iterator[tuple[str, str, leaks.Content]]:
        """With the old LM; each with its role and its file."""
        for source in self.shared:
            if source.name in self._files:
                yield leaks.SOURCE, self._files[source.name], source.content
        first_pass = self._first_pass
        if first_pass.old_lm is not None:
            old = first_pass.removed or vars(first_pass).get("old_model")  # if the run reads it
            file = str(first_pass.old_lm) if is_path(first_pass.old_lm) else OLD_LM
            if old:
                yield leaks.OLD_LM, file, old

    def own_contents(
        self, lecture: str, prepared: Iterable[PreparedSource]
    ) -> list[tuple[str, str, leaks.Content]]:
        sources = {one.source.name: one.source for one in prepared}
        return [
            (leaks.SOURCE, str(own_file(template, lecture)), sources[name].content)
            for name, template in self.templates.items()
            if name in sources
        ]

    def prepared(
        self, lecture: str | None, jobs: int | None
    ) -> tuple[list[PreparedSource], ModelSpec]:
        """Those of a lecture, and the spec that goes with them."""
        own = {}
        for name, template in self.templates.items():
            if path := own_file(template, lecture or ""):
                own[name] = path
            else:
                log.warning(f"{template}: has no file for {lecture}, which goes on without it")
        read: Sequence[Source] = [*self.shared, *self._read(own, self.templates, jobs)]
        if not read:
            raise InputError(f"{lecture}: has no text of its own, and there is no other source")
        names, spec = [source.name for source in read], self._spec
        usual = fmean(spec.weights or [1])
        spec = replace(
            spec,
            weights=tuple(self._weights.get(name, usual) for name in names if spec.weights),
            per_source={name: one for name, one in spec.per_source.items() if name in names},
        )
        return prepare_all(read, spec, jobs, self._choices.text_order), spec

    def _read(
        self, named: Mapping[str, SourceLike], shown: Mapping[str, str], jobs: int | None
    ) -> list[Source]:
        ready = dict(named)
        for name, source in named.items():
            if numbers_its_words(source):
                ready[name] = LanguageModel.load(source, words=self._symbols)
            elif self._choices.normalise and isinstance(source, str | os.PathLike):
                ready[name] = spoken_source(source, self._symbols)
                if ready[name] is not source:
                    log.info(f"{shown[name]}: is not in spoken form, so it was normalised")
        return read_sources(ready, self._spec, jobs, self._choices.text_order)


def _same(source: object, old_lm: object) -> bool:
    if isinstance(source, str | os.PathLike) and isinstance(old_lm, str | os.PathLike):
        return (
            os.path.isfile(source) and os.path.isfile(old_lm) and os.path.samefile(source, old_lm)
        )
    return source is old_lm


def _kept_model(first_pass: FirstPass, is_needed: bool) -> BackoffModel | None:
    if first_pass.old_lm is None:
        raise InputError("--keep-old-lm needs --old-lm")
    if is_needed:
        return first_pass.old_model
    _ = first_pass.old_as_given  # a file that cannot be read at all is an error
    try:
        return first_pass.old_model
    except InputError as error:
        log.warning(f"the old LM is not mixed in. {error}")
        return None


_REPEAT = "If it is a source, repeat the flag, as in --source A --source B"
_FST_ARC = re.compile(rb"\s*\d+[ \t]+\d+([ \t]+[!-~]+){1,3}\s*\n")  # an archive starts with an id


def check_lattices(lattices: Inputs) -> None:
    """A damaged archive fails alone, later; but a source among the lattices stops the run."""
    given = listed_inputs(lattices)
    for item in (one for one in given if isinstance(one, str | os.PathLike)):
        try:
            archives = list_archives(item)
        except InputError as error:
            hint = f". {_REPEAT}" * (len(given) > 1 and os.path.isdir(item))
            raise InputError(f"{error}{hint}") from None
        if archives[0].name == os.fspath(item) and _holds_no_lattices(archives[0]):
            raise InputError(f"{item}: was given as lattices, but holds none. {_REPEAT}")


def _holds_no_lattices(archive: Archive) -> bool:
    if is_lm_source(archive):
        return True
    if archive.is_scp or not is_regular_file(archive.name):
        return False
    try:
        head = next(read_blocks(archive.name, 1 << 12), b"")
    except InputError:
        return False
    return bool(binary_kind(head) or is_pdf(head) or _FST_ARC.match(head))
