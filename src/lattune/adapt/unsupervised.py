"""Tuning each lecture's model on its own recognition hypotheses (Hsu 2009, 6.3.1)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lattune.adapt.lecture import Decoding, Lecture, Transcripts
from lattune.adapt.own_lecture import OwnLecture
from lattune.adapt.run.claim import claim_folder
from lattune.adapt.run.outcome import Outcome, Step, changed
from lattune.adapt.run.runner import Adapted, Run
from lattune.adapt.setting import LectureInput, Request, Setting
from lattune.api.lattices.first_pass import OldLm, WordTable
from lattune.api.lm.sources import Sources, model_spec
from lattune.api.options import taking
from lattune.errors import InputError
from lattune.estimate.spec import ModelSpec
from lattune.formats.lattices.batches import Inputs

_SETTLED = 0.01  # of the utterances changed


@taking(Request, ModelSpec, model_spec)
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
    **options: Any,
) -> Adapted:
    """For each lecture: rescore, tune the model on the best paths, and repeat until they settle.

    `own_words` also learns the lecture's own n-grams, and `mbr` ends with minimum-risk decoding.
    `topic_mixture`, "static" or "dynamic", mixes in the topics of the sources that have `labels`,
    or of the one named `topic_source`.
    The other keywords are the flags that the `adapt` commands share and the model flags, as in
    `out="run", segments="data/segments", auto=True`. `ref` is used for the figures alone.
    """
    if iterations < 0:
        raise InputError(f"iterations must be at least 0, not {iterations}")
    request = Request.of(lattices, words, old_lm, sources, options)
    is_auto_mbr = mbr is None
    own_words, mbr = (request.spec.auto if flag is None else flag for flag in (own_words, mbr))
    settings: dict[str, Any] = {"iterations": iterations, "own_words": own_words, "mbr": mbr}
    if topic_mixture is not None:
        # These import SciPy, which the other runs do while they count.
        from lattune.adapt.topic_lecture import TopicLecture, chosen_topics
        from lattune.estimate.topics.weights import check_mixture

        check_mixture(topic_mixture)
        if not request.spec.labels:
            raise InputError(
                "a topic mixture needs --labels; make them with `lattune topics label`"
            )
        settings |= {"topic_mixture": topic_mixture, "topic_source": topic_source}
    elif topic_source is not None:
        raise InputError("--topic-source needs --topic-mixture static or dynamic")
    claim_folder(request, "unsupervised")
    setting = Setting(request, own_words=own_words)
    if setting.is_of_lists and is_auto_mbr:
        settings["mbr"] = mbr = False
    topics = None
    if topic_mixture and setting.shared:
        topics = chosen_topics(setting.shared.model, topic_source)
    dynamic = topic_mixture == "dynamic"

    def work(given: LectureInput) -> tuple[Outcome, Lecture, Decoding]:
        lecture = open_lecture(setting, given, {})
        decodings = iterate(lecture, iterations)
        last = decodings[-1]
        steps = [Step(f"iter {i}", one.hypotheses) for i, one in enumerate(decodings)]
        oracle = None
        if reference := given.reference:
            yardstick, start = lecture, last
            if own_words and len(decodings) == 1:  # no own words have been counted
                yardstick = Lecture(setting, given, reference)
                start = yardstick.decode(last.values)
            elif not setting.shared:  # the lecture's model lacks the reference's n-grams
                yardstick = open_lecture(setting, given, reference)
                start = yardstick.decode(last.values)
                yardstick.recount(start, {})
            tuned = yardstick.tuned(start, reference, 0)
            if topics:
                tuned = TopicLecture(yardstick, tuned, topics, dynamic).decoding
            oracle = replace(tuned, minimise_risk=mbr).hypotheses
        course = None
        if topics:
            lecture = mixed = TopicLecture(lecture, last, topics, dynamic)
            last, course = mixed.decoding, mixed.course()
            steps.append(Step("topics", last.hypotheses))
        if mbr:
            last = replace(last, minimise_risk=True)
            steps.append(Step("mbr", last.hypotheses))
        return (
            replace(Outcome.of(lecture, last, steps), oracle=oracle, topics=course),
            lecture,
            last,
        )

    run = Run("unsupervised", setting, settings)
    return run.finish(run.each_lecture(work, setting.reference_of))


def open_lecture(setting: Setting, heard: LectureInput, said: Transcripts) -> Lecture:
    return (OwnLecture if setting.own_words else Lecture)(setting, heard, said)


def iterate(lecture: Lecture, iterations: int) -> Sequence[Decoding]:
    """The decoding under the starting values, then one for each iteration."""
    prior = lecture.prior
    decodings = [lecture.decode(prior.centre)]
    for _ in range(iterations if len(prior.free) else 0):
        lecture.recount(decodings[-1], {})
        decodings.append(lecture.tuned(decodings[-1], {}, 1))
        if changed(*(one.hypotheses for one in decodings[-2:])) <= _SETTLED * len(lecture.lattices):
            break
    return decodings
