"""A run over all lectures, and its folder."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike as OsPathLike
from pathlib import Path
from typing import Any

import lattune
from lattune.adapt.lecture import Decoding, Lecture
from lattune.adapt.run.claim import drop_other_lectures
from lattune.adapt.run.folder import (
    LATTICE_FILE,
    LM_FILES,
    WORDS_FILE,
    lecture_folder,
    read_record,
    refuse_newer,
    write_record,
)
from lattune.adapt.run.outcome import Outcome, Step
from lattune.adapt.run.provenance import (
    archive_name,
    describe,
    describe_inputs,
    digest,
    lattices_digest,
)
from lattune.adapt.run.summary import summarise
from lattune.adapt.setting import LectureInput, Setting
from lattune.adapt.sources import own_file
from lattune.cluster import spread
from lattune.errors import InputError, some
from lattune.formats.lattices.batches import list_archives, write_lattices
from lattune.formats.lattices.symbols import write_symbols
from lattune.formats.lm.arpa import write_arpa
from lattune.formats.lm.fst import write_fst
from lattune.formats.lm.parameters import write_parameters
from lattune.formats.transcripts.kaldi_data import write_transcripts
from lattune.io.atomic import clear_leftovers, remove, together
from lattune.lattice.batch import Lattices
from lattune.lattice.bound import Coverage
from lattune.lattice.words import as_written
from lattune.ngram.vocabulary import Vocabulary
from lattune.progress import track
from lattune.report.page import Utterance, write_report
from lattune.wfst.compile import compile_wfst

log = logging.getLogger(__name__)

LECTURE_ERRORS = ValueError, ArithmeticError, MemoryError  # these stop one lecture, not the run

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
            "beam": setting.beam if setting.beam < math.inf else None,
            "keep_old_lm": request.keep_old_lm,
            "exact_removal": request.exact_removal or None,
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
                "lmwt": setting.scales.lmwt,
                "penalty": setting.scales.penalty,
                **{name: value for name, value in unusual.items() if value is not None},
                "model": model,
            },
            "start": prior.parameters.named(prior.centre) if prior else saved,
        }
        self._working_folder = Path.cwd()  # a worker has another
        self.inputs = describe_inputs(
            replace(request, words=request.words or setting.first_pass.words_file)
        )

    def each_lecture(
        self, work: Work, uses: Uses, lectures: Iterable[tuple[str, Lattices]] | None = None
    ) -> list[Outcome]:
        """Does `work` on each lecture that the folder does not already hold for the same inputs."""
        lectures = self.setting.lectures() if lectures is None else lectures
        jobs = self.setting.request.jobs
        done = spread(lambda named: self._resumed(*named, work, uses), lectures, jobs)
        results = list(track(done, "Adapting"))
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
        if (folder := self._folder_of(name)) and (stored := _stored(folder)):
            basis, (old_basis, outcome) = self.basis(name, lattices, uses), stored
            changes = {
                n for n in {*basis, *old_basis} if not basis.get(n) or basis[n] != old_basis.get(n)
            }
            if not changes and all((folder / file).exists() for file in self._wanted_files()):
                return outcome, None
        return self.adapt(name, lattices, work, uses), changes

    def adapt(self, name: str, lattices: Lattices, work: Work, uses: Uses) -> Outcome:
        """Does `work` on one lecture, whatever the folder holds, and stores the result."""
        basis = self.basis(name, lattices, uses)
        try:
            done = work(self.setting.heard(name, lattices))
        except LECTURE_ERRORS as error:
            return self.failure(name, lattices, error)
        return self.keep(basis, *done)

    def keep(
        self, basis: Mapping[str, str], outcome: Outcome, lecture: Lecture, decoding: Decoding
    ) -> Outcome:
        name, written = lecture.heard.name, lecture.lattices.written
        spelled = as_written(outcome.steps[-1].hypotheses, written) if written else {}
        outcome = replace(outcome, name=name, lattices_sha256=basis["lattices"], written=spelled)
        if folder := self._folder_of(name):
            self._store(folder, basis, outcome, lecture, decoding)
        return outcome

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

    def _wanted_files(self) -> list[str]:
        request = self.setting.request
        files = [*LM_FILES * request.write_lms, *[LATTICE_FILE] * request.write_lattices]
        return files + [WORDS_FILE] * bool(files and self.setting.symbols.is_derived)

    @together()
    def _store(
        self,
        folder: Path,
        basis: Mapping[str, str],
        outcome: Outcome,
        lecture: Lecture,
        decoding: Decoding,
    ) -> None:
        """outcome.json goes first and comes back last, so it stands only beside its own files."""
        request, symbols = self.setting.request, self.setting.symbols
        clear_leftovers(folder)
        for name in {"outcome.json", *LM_FILES, LATTICE_FILE, WORDS_FILE}.difference(
            self._wanted_files()
        ):
            remove(folder / name)
        write_parameters(folder / "parameters.json", outcome.parameters)
        if request.write_lms:
            model = lecture.static_model(decoding.values)
            write_arpa(folder / LM_FILES[0], model, 1)
            write_fst(folder / LM_FILES[1], compile_wfst(model, symbols), symbols)
        if request.write_lattices:
            with write_lattices(folder / LATTICE_FILE) as writer:
                writer.write(replace(decoding.bound.rescored(decoding.graph_cost), symbols=None))
        if WORDS_FILE in self._wanted_files():
            write_symbols(folder / WORDS_FILE, symbols)
        write_record(folder, "outcome", {"basis": basis, "outcome": outcome.as_json()})

    def finish(self, outcomes: Sequence[Outcome], **more: Any) -> Adapted:
        """Checks and sums up the outcomes, and writes the folder. `more` joins the results."""
        setting, request = self.setting, self.setting.request
        failed = setting.failed + [{"name": o.name, "error": o.error} for o in outcomes if o.error]
        if all(outcome.error for outcome in outcomes):
            raise InputError(failed[0]["error"])
        coverage = Coverage()
        for outcome in outcomes:
            coverage += outcome.coverage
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
        hypotheses = dict(
            sorted(item for o in outcomes for item in (o.written or o.steps[-1].hypotheses).items())
        )
        if self.folder:
            kept = {lecture_folder(outcome.name) for outcome in outcomes if not outcome.error}
            with together():
                write_transcripts(self.folder / "hyp.txt", hypotheses)
                write_report(self.folder / "report.html", results, _utterances(outcomes, setting))
                write_record(self.folder, "results", results)
            drop_other_lectures(self.folder, kept, request.spec.params)
        return Adapted(hypotheses, results)


def _stored(folder: Path) -> tuple[dict[str, str], Outcome] | None:
    """None if there is none, or if it is damaged: the lecture is then simply done again."""
    try:
        content = read_record(folder, "outcome")
        return dict(content["basis"]), Outcome.from_json(content["outcome"])
    except (ValueError, KeyError, TypeError, AttributeError):
        return None


def _first_pass_or_nothing(setting: Setting, lattices: Lattices) -> dict[str, list[str]]:
    try:
        return setting.first_pass.best_words(lattices, setting.first_scales)
    except InputError:
        return {key: [] for key in lattices.keys}


def _utterances(outcomes: Sequence[Outcome], setting: Setting) -> list[Utterance]:
    reference: dict[str, Sequence[str]] = {}
    if setting.reference:
        for outcome in outcomes:
            reference |= setting.reference.dealt(outcome.name, outcome.steps[-1].hypotheses)
    return [
        Utterance(
            key=key,
            lecture=outcome.name,
            before=before,
            after=outcome.steps[-1].hypotheses[key],
            reference=reference.get(key),
            confidence=outcome.confidence.get(key),
            transcribed=key in outcome.transcribed,
        )
        for outcome in outcomes
        for key, before in outcome.first_pass.items()
    ]
