"""Tuning the model, LMWT and the word penalty on word errors (Hsu 2009, 8.2.1)."""

from dataclasses import replace
from typing import Unpack

from lattune.adapt.error_training import METHODS, Trainer
from lattune.adapt.leaks import DEV
from lattune.adapt.lecture import Lecture
from lattune.adapt.run.claim import claim_folder
from lattune.adapt.run.folder import TUNED_FILES
from lattune.adapt.run.heard import listening
from lattune.adapt.run.outcome import Outcome, Step
from lattune.adapt.run.provenance import describe
from lattune.adapt.run.runner import LECTURE_ERRORS, Adapted, Run
from lattune.adapt.setting import Request, Setting
from lattune.api.lattices.first_pass import OldLm, WordTable
from lattune.api.lm.sources import Sources, model_spec
from lattune.api.options import RunOptions, taking
from lattune.errors import InputError, some
from lattune.estimate.spec import ModelSpec
from lattune.formats.lm.arpa import write_arpa
from lattune.formats.lm.parameters import write_parameters
from lattune.formats.text.corpus import Text, is_path, read_corpus
from lattune.io.atomic import together
from lattune.io.files import PathLike
from lattune.io.specifiers import Inputs
from lattune.lattice.batch import Lattices
from lattune.parallel import map_ordered
from lattune.progress import track
from lattune.scoring.alignment import Transcripts
from lattune.scoring.conventions import Conventions

_PARAMETERS_FILE, _LM_FILE = TUNED_FILES


@taking(Request, ModelSpec, model_spec, Conventions)
@listening()
def adapt_discriminative(
    lattices: Inputs,
    words: WordTable | None = None,
    old_lm: OldLm | None = None,
    sources: Sources | None = None,
    *,
    ref: PathLike | Transcripts,
    objective: str = "risk",
    dev: Text | None = None,
    **options: Unpack[RunOptions],
) -> Adapted:
    """Tunes one model, LMWT and word penalty for all the lectures, on their errors against `ref`.

    `objective` is "risk" (expected errors), "margin" or "wer". Tuning starts from the perplexity
    optimum on `dev`, or else on `ref`, and stops where held-out utterances have the fewest errors.
    The rest is as for `adapt_unsupervised`. The tuned values are `results["parameters"]`.

    In the folder of `lattune demo --copy DIR`:

    >>> inputs = "lattices", "words.txt", "first-pass.arpa.gz", ["textbook.txt", "talks.txt"]
    >>> tuned = lattune.adapt_discriminative(*inputs, ref="text")
    >>> sorted(tuned.results["parameters"])[:2]
    ['lmwt', 'penalty']
    """
    if objective not in METHODS:
        raise InputError(f"unknown objective `{objective}`; choose from {', '.join(METHODS)}")
    request = Request.of(lattices, words, old_lm, sources, {**options, "ref": ref})
    claim_folder(request, "discriminative", dev)
    dev_text = None if dev is None else read_corpus(dev, request.jobs)
    setting = Setting(request, needs_whole_model=True)
    if dev is not None and not setting.shared:
        raise InputError(
            "--dev is one text, so it cannot tune a source that each lecture has apart"
        )
    described = None if dev is None else describe(dev)
    run = Run("discriminative", setting, {"objective": objective, "dev": described})
    if dev_text:
        run.more_texts.append((DEV, str(dev) if is_path(dev) else "dev", dev_text))
    digests: dict[str, dict[str, str]] = {}

    def bound(named: tuple[str, Lattices]) -> tuple[str, Lecture | Outcome]:
        """Never resumed, nor sent to a cluster: every result depends on all the lectures."""
        name, lattices = named
        digests[name] = run.basis(name, lattices, setting.reference_of)
        try:
            given = setting.lecture_input(name, lattices)
            return name, Lecture(setting, given, given.reference)
        except LECTURE_ERRORS as error:
            return name, run.failure(name, lattices, error)

    each = map_ordered(bound, setting.lectures(), request.jobs)
    named = list(track(each, "Reading lectures", setting.lecture_count))
    lectures = {name: one for name, one in named if isinstance(one, Lecture)}
    failures = {name: one for name, one in named if isinstance(one, Outcome)}
    if not lectures:
        return run.finish(list(failures.values()))  # raises the first failure
    keys = [key for lecture in lectures.values() for key in lecture.bound.keys]
    reference = {k: words for one in lectures.values() for k, words in one.given.reference.items()}
    if not reference:
        raise InputError(
            f"the reference has none of the lattices' utterances ({some(keys, 3)}); "
            "give lines of `utterance-id words` with the same ids"
        )
    trainer = Trainer(setting, list(lectures.values()), METHODS[objective])
    trained = trainer.train(reference, dev_text)
    parameters = trainer.named(trained.values)

    def outcome(name: str) -> Outcome:
        if name in failures:
            return failures[name]
        lecture = lectures[name]
        after = trainer.decode(lecture, trained.values)
        steps = [*trainer.first_steps[name], Step(objective, after.hypotheses)]
        tuned = replace(Outcome.of(lecture, after, steps), parameters=parameters)
        with listening(withholds=True):
            return run.keep(digests[name], tuned, lecture, after)

    with together():
        if run.folder:
            write_parameters(run.folder / _PARAMETERS_FILE, parameters)
        if run.folder and setting.shared:
            model = setting.shared.model.evaluate(trained.values)
            write_arpa(run.folder / _LM_FILE, model, request.jobs)
        return run.finish(
            [outcome(name) for name, _ in named],
            parameters=parameters,
            training={"steps": trained.history, "chosen": trained.chosen_step},
        )
