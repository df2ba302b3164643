"""Tuning each lecture's model on a few transcribed utterances (Hsu 2009, 6.3.2 and 6.3.3)."""

import logging
import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import numpy as np

from lattune.adapt.lecture import Lecture
from lattune.adapt.run.claim import SIMULATED, claim_folder
from lattune.adapt.run.heard import listening
from lattune.adapt.run.outcome import Outcome, Step
from lattune.adapt.run.request_file import write_request
from lattune.adapt.run.runner import Adapted, Run
from lattune.adapt.run.transcripts import TranscriptStore
from lattune.adapt.setting import LectureInput, Request, Setting
from lattune.adapt.unsupervised import iterate
from lattune.api.lattices.first_pass import OldLm, WordTable
from lattune.api.lm.sources import Sources, model_spec
from lattune.api.options import AdaptOptions, taking
from lattune.arrays import Floats
from lattune.errors import InputError, some
from lattune.estimate.spec import ModelSpec
from lattune.io.specifiers import Inputs
from lattune.lattice.confusion import Networks, confusion_networks
from lattune.lattice.decoding import Decoding
from lattune.scoring.alignment import Transcripts
from lattune.scoring.conventions import Conventions

log = logging.getLogger(__name__)

STRATEGIES = ("confidence", "random", "chronological")
_RANKING_SCALE = 0.4  # flatter posteriors find more errors per word on the SICP dev lattices
_SIMULATED_SHARES = (0.25, 0.5, 1.0)  # of the budget: the points of the report's curve


@taking(Request, ModelSpec, model_spec, Conventions)
@listening()
def adapt_active(
    lattices: Inputs,
    words: WordTable | None = None,
    old_lm: OldLm | None = None,
    sources: Sources | None = None,
    *,
    budget: int = 300,
    strategy: str = "confidence",
    hyp_weight: float = 0.3,
    own_words: bool = True,
    mbr: bool | None = None,
    **options: Unpack[AdaptOptions],
) -> Adapted:
    """For each lecture: have up to `budget` words transcribed, tune on them, rescore the rest.

    With `ref` the transcriber is simulated. Without it, `out`/todo.txt gets the hypotheses to
    correct, and the next call reads them back and offers `budget` more. A word of a hypothesis
    counts `hyp_weight` in tuning, against 1 for a transcribed one. `own_words` learns the lecture's
    n-grams from both; turn it off for the method of the thesis. The rest is as for
    `adapt_unsupervised`.

    In the folder of `lattune demo --copy DIR`:

    >>> inputs = "lattices", "words.txt", "first-pass.arpa.gz"
    >>> run = lattune.adapt_active(*inputs, "textbook.txt", auto=True, budget=50, out="active")
    >>> run.results["to_transcribe"] > 0  # correct active/todo.txt, then call it again
    True
    """
    request = Request.of(lattices, words, old_lm, sources, options)
    plan = Plan(
        budget=budget, strategy=strategy, hyp_weight=hyp_weight, own_words=own_words, mbr=mbr
    )
    claim_folder(request, "active" if request.ref is None else SIMULATED)
    store = _store(request)
    active = ActiveRun(request, plan, store)
    adapted = active.finish(active.run.each_lecture(active.work, active.available))
    if store:
        write_request(store.folder, request, vars(active.plan), active.run.inputs)
    return adapted


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The options of `adapt_active` that are its own."""

    budget: int
    strategy: str
    hyp_weight: float
    own_words: bool
    mbr: bool | None

    def __post_init__(self) -> None:
        if self.strategy not in STRATEGIES:
            choices = ", ".join(STRATEGIES)
            raise InputError(f"unknown strategy `{self.strategy}`; choose from {choices}")
        if self.budget < 0 or not 0 <= self.hyp_weight < math.inf:
            raise InputError("budget and hyp_weight must be 0 or more")


class ActiveRun:
    def __init__(self, request: Request, plan: Plan, store: TranscriptStore | None) -> None:
        """Without a store, the transcriber is simulated."""
        self.store = store
        self.written = self.store.read() if self.store else {}
        self.setting = Setting(request, own_words=plan.own_words, mbr=plan.mbr)
        self.plan = plan = replace(plan, mbr=self.setting.choices.mbr)
        self.run = Run("active", self.setting, {**vars(plan), "simulated": not self.store})
        # Each lecture before any transcript, by name: every retuning begins there.
        self._starts: dict[str, tuple[Floats, list[Step]]] = {}

    def available(self, lecture: str, keys: Iterable[str]) -> dict[str, Sequence[str]]:
        if self.store is None:
            return self.setting.reference_of(lecture, keys)
        return {key: self.written[key] for key in keys if key in self.written}

    def work(self, given: LectureInput) -> tuple[Outcome, Lecture, Decoding]:
        plan, store = self.plan, self.store
        typed = self.available(given.name, given.lattices.keys) if store else given.reference
        rounds, lecture, seed = [typed] if typed else [], None, self.setting.request.seed
        if not (store and rounds and given.name in self._starts):
            lecture = Lecture(self.setting, given, {})
            tuned = iterate(lecture, 1 if plan.hyp_weight else 0)[-1]
            last = self._finished(lecture, tuned, {})
            starts = [Step("untranscribed", last.hypotheses, 0)]
            if self.setting.request.neural_lm is not None:
                starts = [
                    Step("untranscribed", tuned.hypotheses, 0),
                    Step("neural", last.hypotheses, 0),
                ]
            self._starts[given.name] = lecture.values, starts
        if store is None:
            order = [key for key in ordered(last, plan.strategy, seed) if key in typed]
            budgets = (int(share * plan.budget) for share in _SIMULATED_SHARES)
            rounds = [{key: typed[key] for key in within(order, typed, b)} for b in budgets]
        values, starts = self._starts[given.name]
        steps = list(starts)
        for number, typed in enumerate(rounds):
            if lecture is None or plan.own_words or not self.setting.shared:
                lecture = Lecture(self.setting, given, typed)
            lecture.values, start = values, lecture.decode(values)
            lecture.recount(typed)
            last = self._finished(lecture, lecture.tune(start, typed, plan.hyp_weight), typed)
            name = "transcribed" if store else f"{_SIMULATED_SHARES[number]:.0%} of budget"
            hypotheses = {**last.hypotheses, **{key: list(words) for key, words in typed.items()}}
            steps.append(Step(name, hypotheses, sum(map(len, typed.values()))))
        assert lecture is not None
        order = ordered(last, plan.strategy, seed) if store else []
        waiting = [key for key in order if key not in typed]
        outcome = Outcome.of(lecture, last, steps)
        todo = within(waiting, last.hypotheses, plan.budget)
        return replace(outcome, transcribed=list(typed), to_transcribe=todo), lecture, last

    def _finished(self, lecture: Lecture, last: Decoding, typed: Transcripts) -> Decoding:
        return replace(lecture.finished(last, typed), minimise_risk=self.setting.choices.mbr)

    def finish(self, outcomes: Sequence[Outcome]) -> Adapted:
        todo = {key: o.steps[-1].hypotheses[key] for o in outcomes for key in o.to_transcribe}
        outcomes = [_keeping(outcome, self.written) for outcome in outcomes]
        adapted = self.run.finish(outcomes, to_transcribe=len(todo))
        if self.store:
            _report_unusable(self.store, self.written, adapted.hypotheses, self.setting)
            self.store.offer(todo)
            self.store.propagate()  # lines may have been accepted meanwhile
            self.run.record(adapted.results, outcomes)
        return adapted


def _store(request: Request) -> TranscriptStore | None:
    """None for a simulation, which leaves a user's files alone."""
    if request.ref is not None:
        return None
    if request.out is None:
        raise InputError("give `ref` to simulate a transcriber, or `out` for a to-do file")
    store = TranscriptStore(Path(request.out))
    if store.has_unedited_todo():
        log.info(
            f"{store.todo}: is unchanged, so none of it counts as transcribed; "
            "if every line is right, add a blank line"
        )
    store.collect()
    return store


def ranking_networks(decoding: Decoding) -> Networks:
    flattened = decoding.sharpened_cost * _RANKING_SCALE
    return confusion_networks(decoding.bound.topology, flattened, decoding.paths)


def ordered(decoding: Decoding, strategy: str, seed: int) -> list[str]:
    """A lecture's utterances, in the order that they should be transcribed."""
    keys = decoding.bound.keys
    if strategy == "confidence":
        confidences = ranking_networks(decoding).utterance_confidences()
        return [keys[u] for u in np.argsort(confidences, kind="stable")]
    if strategy == "random":
        random = np.random.default_rng((seed, zlib.crc32(keys[0].encode())))
        return [keys[u] for u in random.permutation(len(keys))]
    return list(keys)


def within(order: Sequence[str], words: Transcripts, budget: int) -> list[str]:
    """The first utterances whose words fit the budget; at least one, unless it is 0."""
    spent = np.cumsum([len(words[key]) for key in order])
    return list(order[: max(1, int(np.searchsorted(spent, budget, "right"))) if budget else 0])


def _keeping(outcome: Outcome, written: Mapping[str, list[str]]) -> Outcome:
    """A lecture that failed still shows what the user transcribed."""
    if not outcome.error:
        return outcome
    hypotheses = {key: written.get(key, words) for key, words in outcome.first_pass.items()}
    spelled = {key: written.get(key, words) for key, words in outcome.written.items()}
    return replace(
        outcome, steps=[replace(outcome.steps[-1], hypotheses=hypotheses)], written=spelled
    )


def _report_unusable(
    store: TranscriptStore, written: Transcripts, hypotheses: Transcripts, setting: Setting
) -> None:
    if strays := [key for key in written if key not in hypotheses]:
        log.warning(
            f"{store.path}: no lattice has the id of {some(strays)}; those lines are unused"
        )
    known = setting.symbols.label_of
    if unknown := sorted(
        {word for words in written.values() for word in words if word not in known}
    ):
        log.info(
            f"{store.path}: {len(unknown):,} words are not in words.txt ({some(unknown)}). "
            "They stay in the transcript, but teach the model nothing; check their letter case"
        )
