"""A run over all lectures, and its folder."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike as OsPathLike
from pathlib import Path
from typing import Any

import lattune
from lattune.adapt.leaks import Content, Leak, LeakFinder, warning_of
from lattune.adapt.lecture import Lecture
from lattune.adapt.run.claim import drop_other_lectures
from lattune.adapt.run.folder import (
    lecture_folder,
    refuse_newer,
    write_record,
)
from lattune.adapt.run.heard import heard, listening, repeat
from lattune.adapt.run.lecture_folder import has_wanted_files, store_lecture, stored_outcome
from lattune.adapt.run.outcome import Outcome, Step
from lattune.adapt.run.provenance import (
    absolute,
    archive_name,
    describe,
    describe_inputs,
    digest,
    is_demo,
    lattices_digest,
)
from lattune.adapt.run.summary import summarise
from lattune.adapt.setting import LectureInput, Setting
from lattune.adapt.sources import own_file
from lattune.cluster import spread
from lattune.errors import InputError, some
from lattune.formats.transcripts.kaldi_data import write_transcripts
from lattune.io.atomic import together
from lattune.io.specifiers import list_archives
from lattune.lattice.batch import Lattices
from lattune.lattice.coverage import Coverage
from lattune.lattice.decoding import Decoding, Hypotheses
from lattune.lattice.words import as_written
from lattune.ngram.vocabulary import Vocabulary
from lattune.progress import track
from lattune.report.page import Utterance, write_report
from lattune.report.verdict import lm_weight_alone

log = logging.getLogger(__name__)

LECTURE_ERRORS = InputError, MemoryError  # these stop one lecture; any other is a bug

# Adapts one lecture. The Lecture and its last Decoding are for writing models and lattices.
Work = Callable[[LectureInput], tuple[Outcome, Lecture, Decoding]]
# Given a lecture's name and utterance ids: whatever else its outcome depends on, as plain data.
Uses = Callable[[str, Sequence[str]], object]


@dataclass(frozen=True)
class Adapted:
    """The final words of each utterance, and what the run folder's results.json holds."""

    hypotheses: dict[str, list[str]]
    results: dict[str, Any]


class Run:
    def __init__(self, method: str, setting: Setting, options: Mapping[str, Any]) -> None:
        """`options` are the method's own, as they should stand in results.json."""
        request = setting.request
        self.setting = setting
        self.folder = None if request.out is None else Path(request.out)
        if self.folder:
            refuse_newer(self.folder)
        model = {
            n: v
            for n, v in vars(request.spec).items()
            if v not in (None, (), {}) and n not in ("vocab", "labels")
        }
        if "params" in model:
            model["params"] = (
                str(model["params"]) if isinstance(model["params"], str | OsPathLike) else None
            )
        unusual = {
            "beam": setting.choices.beam if setting.choices.beam < math.inf else None,
            "keep_old_lm": request.keep_old_lm,
            "exact_removal": request.exact_removal or None,
            "neural_lm": request.neural_lm and str(request.neural_lm),
            "neural_effort": request.neural_lm and request.neural_effort,
            "fine_tune": request.fine_tune or None,
        }
        prior = setting.shared.prior if setting.shared else None
        saved = {
            name: value for name, value in setting.saved.items() if name not in ("lmwt", "penalty")
        }
        self.header: dict[str, Any] = {
            "lattune": lattune.__version__,
            "method": method,
            "seed": request.seed,
            "settings": {
                **options,
                **setting.final_scales.named(),
                **{name: value for name, value in unusual.items() if value is not None},
                **request.scoring,
                "model": model,
            },
            "start": prior.parameters.named(prior.centre) if prior else saved,
        }
        if best := setting.first_pass.best_scales:
            self.header["baseline"] = {**vars(best), "file": absolute(best.file)}
        self.more_texts: list[tuple[str, str, Content]] = []  # to look for leaks in
        self._leaks: list[Leak] | None = None
        self._working_folder = Path.cwd()  # a worker has another
        self.inputs = describe_inputs(
            replace(request, words=request.words or setting.first_pass.words_file)
        )
        setting.basis = digest((self.header, self.inputs))

    def each_lecture(
        self, work: Work, uses: Uses, lectures: Iterable[tuple[str, Lattices]] | None = None
    ) -> list[Outcome]:
        """Does `work` on each lecture that the folder does not already hold for the same inputs."""
        lectures = self.setting.lectures() if lectures is None else lectures
        jobs = self.setting.request.jobs
        done = spread(lambda named: self._resumed(*named, work, uses), lectures, jobs)
        results = []
        for result in track(done, "Adapting lectures", self.setting.lecture_count):
            repeat(result[0].warnings)
            results.append(result)
        differing = {name for _, changes in results for name in changes or ()}
        if differing - {"transcripts"}:
            log.info(f"{self.folder}: done again, as these changed: {some(sorted(differing), 9)}")
        if resumed := sum(changes is None for _, changes in results):
            log.info(f"{self.folder}: already has {resumed} of {len(results)} lectures")
        return [outcome for outcome, _ in results]

    def _resumed(
        self, name: str, lattices: Lattices, work: Work, uses: Uses
    ) -> tuple[Outcome, set[str] | None]:
        """Also what differs from the stored outcome's inputs; None if that outcome was kept."""
        changes: set[str] = set()
        basis = self.basis(name, lattices, uses)
        if (folder := self._folder_of(name)) and (stored := stored_outcome(folder)):
            old_basis, outcome = stored
            changes = {
                n for n in {*basis, *old_basis} if not basis.get(n) or basis[n] != old_basis.get(n)
            }
            if not changes and has_wanted_files(folder, self.setting):
                return outcome, None
        return self.adapt(name, lattices, work, basis), changes

    def adapt(self, name: str, lattices: Lattices, work: Work, basis: Mapping[str, str]) -> Outcome:
        """Does `work` on one lecture, whatever the folder holds, and stores the result."""
        with listening(withholds=True):  # they travel with the outcome, from a worker or a file
            try:
                done = work(self.setting.lecture_input(name, lattices))
            except LECTURE_ERRORS as error:
                return replace(self.failure(name, lattices, error), warnings=heard())
            return self.keep(basis, *done)

    def keep(
        self, basis: Mapping[str, str], outcome: Outcome, lecture: Lecture, decoding: Decoding
    ) -> Outcome:
        name, written = lecture.given.name, lecture.given.lattices.written
        spelled = as_written(outcome.steps[-1].hypotheses, written) if written else {}
        outcome = replace(outcome, name=name, lattices_sha256=basis["lattices"], written=spelled)
        if folder := self._folder_of(name):
            return store_lecture(folder, basis, outcome, lecture, decoding)
        return replace(outcome, warnings=heard())

    def failure(self, name: str, lattices: Lattices, error: Exception) -> Outcome:
        """The lecture keeps its first pass."""
        words = _first_pass_or_nothing(self.setting, lattices)
        cause = str(error) or type(error).__name__
        return Outcome(
            name=name,
            first_pass=words,
            steps=[Step("first pass", words)],
            error=cause,
            written=as_written(words, lattices.written) if lattices.written else {},
        )

    def basis(self, lecture: str, lattices: Lattices, uses: Uses) -> dict[str, str]:
        basis = {name: digest(value) for name, value in self.header.items()}
        basis |= {name: one["sha256"] or "" for name, one in self.inputs.items()}
        basis |= {
            "lattices": lattices_digest(lattices),
            "transcripts": digest(uses(lecture, lattices.keys)),
        }
        for name, template in self.setting.sources.templates.items():
            basis[f"source {name}"] = describe(own_file(template, lecture) or ())["sha256"] or ""
        return basis

    def _folder_of(self, lecture: str) -> Path | None:
        return self.folder and self._working_folder / self.folder / lecture_folder(lecture)

    def finish(self, outcomes: Sequence[Outcome], **more: Any) -> Adapted:
        """Checks and sums up the outcomes, and writes the folder. `more` joins the results."""
        setting, request = self.setting, self.setting.request
        failed = setting.failed + [{"name": o.name, "error": o.error} for o in outcomes if o.error]
        if all(outcome.error for outcome in outcomes):
            raise InputError(failed[0]["error"])
        coverage = Coverage()
        for outcome in outcomes:
            coverage += outcome.coverage
            repeat(outcome.warnings)
        vocabulary = setting.shared.model.index.vocabulary if setting.shared else Vocabulary(())
        coverage.report(setting.first_pass.removed, vocabulary)
        for failure in failed:
            log.warning(f"{failure['name']} failed, and the rest went on: {failure['error']}")
        if pathless := [key for o in outcomes for key in o.pathless]:
            log.warning(f"lattices with no complete path get an empty hypothesis: {some(pathless)}")

        inputs = {
            "lattices": list(map(archive_name, list_archives(request.lattices))),
            **self.inputs,
        }
        if request.ref is not None:
            inputs["ref"] = describe(request.ref)
        figures = summarise(outcomes, setting.reference, setting.lecture_of)
        for lecture in figures["lectures"]:
            lecture["folder"] = lecture_folder(lecture["name"]).as_posix()
        results = {**self.header, "inputs": inputs, "failed": failed, **more, **figures}
        results["leaks"] = self._shared_leaks(outcomes) + [x for o in outcomes for x in o.leaks]
        if is_demo(self.inputs):
            results["synthetic"] = True
        repeat(_doubts(results))
        hypotheses = dict(
            sorted(item for o in outcomes for item in (o.written or o.steps[-1].hypotheses).items())
        )
        with together():
            if self.folder:
                write_transcripts(self.folder / "hyp.txt", hypotheses)
            self.record(results, outcomes)
        if self.folder:
            kept = {lecture_folder(outcome.name) for outcome in outcomes if not outcome.error}
            drop_other_lectures(self.folder, kept, request.spec.params)
        return Adapted(hypotheses, results)

    def record(self, results: dict[str, Any], outcomes: Sequence[Outcome]) -> None:
        """Adds the warnings so far to `results`, and writes them if that is a change."""
        warnings = list(dict.fromkeys([*_doubts(results), *heard()]))
        is_new, results["warnings"] = warnings != results.get("warnings"), warnings
        if self.folder and is_new:
            utterances = _utterances(outcomes, self.setting)
            with together():
                write_report(self.folder / "report.html", results, utterances)
                write_record(self.folder, "results", results)

    def _shared_leaks(self, outcomes: Sequence[Outcome]) -> list[Leak]:
        if self._leaks is None:  # neither the first pass nor the reference ever changes
            setting = self.setting
            said = {o.name: setting.reference_of(o.name, o.first_pass) for o in outcomes}
            finder = LeakFinder(said, {o.name: o.first_pass for o in outcomes}, setting.symbols)
            self._leaks = finder.leaks([*setting.sources.shared_contents(), *self.more_texts])
        return self._leaks


def _doubts(results: Mapping[str, Any]) -> list[str]:
    """The warnings that bear on the verdict."""
    return list(filter(None, [*map(warning_of, results["leaks"]), lm_weight_alone(results)]))


def _first_pass_or_nothing(setting: Setting, lattices: Lattices) -> dict[str, list[str]]:
    try:
        return setting.first_pass.best_words(lattices, setting.first_scales)
    except InputError:
        return {key: [] for key in lattices.keys}


def _utterances(outcomes: Sequence[Outcome], setting: Setting) -> list[Utterance]:
    """With a reference, in the units that were scored."""
    utterances = []
    for outcome in outcomes:
        before, after, said = outcome.first_pass, outcome.steps[-1].hypotheses, Hypotheses()
        if reference := setting.reference:
            dealt = reference.dealt(outcome.name, after)
            before, after = reference.shown(before), reference.shown(after)
            said = reference.shown(dealt)
        utterances += [
            Utterance(
                key=key,
                lecture=outcome.name,
                before=before[key],
                after=after[key],
                reference=said.get(key),
                confidence=outcome.confidence.get(key),
                transcribed=key in outcome.transcribed,
            )
            for key in before
        ]
    return utterances
