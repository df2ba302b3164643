"""Tuning each lecture's model on its own recognition hypotheses (Hsu 2009, 6.3.1)."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Unpack

from lattune.adapt.lecture import Lecture
from lattune.adapt.run.claim import claim_folder
from lattune.adapt.run.heard import listening
from lattune.adapt.run.outcome import Outcome, Step, changed
from lattune.adapt.run.runner import Adapted, Run
from lattune.adapt.setting import LectureInput, Request, Setting
from lattune.api.lattices.first_pass import OldLm, WordTable
from lattune.api.lm.sources import Sources, model_spec
from lattune.api.options import AdaptOptions, taking
from lattune.errors import InputError
from lattune.estimate.spec import ModelSpec
from lattune.estimate.topics.weights import check_mixture
from lattune.io.specifiers import Inputs
from lattune.lattice.decoding import Decoding, Hypotheses
from lattune.scoring.conventions import Conventions

_SETTLED = 0.01  # of the utterances changed


@taking(Request, ModelSpec, model_spec, Conventions)
@listening()
def adapt_unsupervised(
    lattices: Inputs,
    words: WordTable | None = None,
    old_lm: OldLm | None = None,
    sources: Sources | None = None,
    *,
    iterations: int = 5,
    own_words: bool | None = None,
    mbr: bool | None = None,
    topic_mixture: str | None = None,
    topic_source: str | None = None,
    **options: Unpack[AdaptOptions],
) -> Adapted:
    """For each lecture: rescore, tune the model on the best paths, and repeat until they settle.

    `own_words` also learns the lecture's own n-grams, and `mbr` ends with minimum-risk decoding.
    `topic_mixture`, "static" or "dynamic", mixes in the topics of the sources that have `labels`,
    or of the one named `topic_source`.
    The other keywords are the flags that the `adapt` commands share and the model flags, as in
    `out="run", segments="data/segments", auto=True`. `ref` is used for the figures alone.

    In the folder of `lattune demo --copy DIR`:

    >>> inputs = "lattices", "words.txt", "first-pass.arpa.gz"
    >>> adapted = lattune.adapt_unsupervised(*inputs, "textbook.txt", auto=True, ref="text")
    >>> adapted.results["wer"] < adapted.results["first_pass"]["wer"]
    True
    """
    if iterations < 0:
        raise InputError(f"iterations must be at least 0, not {iterations}")
    request = Request.of(lattices, words, old_lm, sources, options)
    settings: dict[str, Any] = {}
    if topic_mixture is not None:
        check_mixture(topic_mixture)
        if not request.spec.labels:
            raise InputError(
                "a topic mixture needs --labels; make them with `lattune topics label`"
            )
        settings |= {"topic_mixture": topic_mixture, "topic_source": topic_source}
    elif topic_source is not None:
        raise InputError("--topic-source needs --topic-mixture static or dynamic")
    claim_folder(request, "unsupervised")
    setting = Setting(
        request,
        own_words=own_words,
        mbr=mbr,
        topic_mixture=topic_mixture,
        topic_source=topic_source,
    )
    choices = setting.choices

    def work(given: LectureInput) -> tuple[Outcome, Lecture, Decoding]:
        lecture = Lecture(setting, given, {})
        decodings = iterate(lecture, iterations)
        last = decodings[-1]
        steps = [Step(f"iter {i}", one.hypotheses) for i, one in enumerate(decodings)]
        oracle = None
        if given.reference and request.neural_lm is None:  # which would have to search again
            oracle = _tuned_on_reference(lecture, last, len(decodings) > 1)
        for name, last in lecture.finishing(decodings[-1], {}):
            steps.append(Step(name, last.hypotheses))
        if choices.mbr:
            last = replace(last, minimise_risk=True)
            steps.append(Step("mbr", last.hypotheses))
        return replace(Outcome.of(lecture, last, steps), oracle=oracle), lecture, last

    chosen = {"iterations": iterations, "own_words": choices.own_words, "mbr": choices.mbr}
    run = Run("unsupervised", setting, chosen | settings)
    return run.finish(run.each_lecture(work, setting.reference_of))


def _tuned_on_reference(lecture: Lecture, last: Decoding, has_counted: bool) -> Hypotheses:
    """What the same parameters could give at best. `lecture` stays as it is."""
    setting, reference = lecture.setting, lecture.given.reference
    yardstick = copy(lecture)
    if not setting.shared:  # the lecture's model lacks the reference's n-grams
        yardstick = Lecture(setting, lecture.given, reference)
        yardstick.values = lecture.values
        last = yardstick.decode(lecture.values)
        if has_counted:
            yardstick.recount({})
    tuned = yardstick.finished(yardstick.tune(last, reference, 0), {})
    return replace(tuned, minimise_risk=setting.choices.mbr).hypotheses


def iterate(lecture: Lecture, iterations: int) -> Sequence[Decoding]:
    """The decoding under the starting values, then one for each iteration."""
    decodings = [lecture.decode(lecture.values)]
    for _ in range(iterations if len(lecture.prior.free) else 0):
        lecture.recount({})
        decodings.append(lecture.tune(decodings[-1], {}, 1))
        changes = changed(*(one.hypotheses for one in decodings[-2:]))
        if changes <= _SETTLED * len(lecture.bound.keys):
            break
    return decodings
