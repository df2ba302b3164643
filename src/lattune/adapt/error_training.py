"""Tuning one set of values on the word errors of several lectures, stopped by cross-validation.

Step 0 is the perplexity optimum, and the centre of the prior. The objective is exact over each
utterance's 100 best word sequences, which are drawn again halfway. Risk and margin also tune a
factor on all costs, so that they need not bend LMWT to sharpen the posteriors; it is not saved.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lattune.adapt.lecture import Lecture
from lattune.adapt.run.outcome import Step
from lattune.adapt.setting import Setting
from lattune.arrays import Floats, Longs
from lattune.estimate.parameters import Parameter, Parameters
from lattune.formats.text.corpus import read_corpus
from lattune.lattice.costs import Scales
from lattune.lattice.decoding import Decoding
from lattune.ngram.corpus import Corpus
from lattune.parallel import job_count, run_all
from lattune.progress import track
from lattune.scoring.alignment import Transcripts
from lattune.scoring.counts import SUBSTITUTION
from lattune.scoring.networks import Marked
from lattune.tuning.held_out import choose_prior
from lattune.tuning.likelihood import Likelihood, scored_events
from lattune.tuning.losses import expected_errors, margin_violation, word_errors
from lattune.tuning.nbest_lists import Loss, NbestLists, objective_of, scales_in, with_scales
from lattune.tuning.optimise import Objective, Prior, minimise

log = logging.getLogger(__name__)


class Method(NamedTuple):
    loss: Loss
    optimiser: str
    steps_per_round: int


METHODS = {
    "risk": Method(expected_errors, "lbfgs", 8),
    "margin": Method(margin_violation, "lbfgs", 8),
    "wer": Method(word_errors, "powell", 1),
}
FOLDS = 3
ROUNDS = 2  # each draws its n-best lists anew
LIST_SIZE = 100
STRENGTH = 10.0  # of the prior, unless the user gives one
POWELL_PARAMETERS = 6  # of the model: each costs a line search in every step


class Trained(NamedTuple):
    values: Floats  # of the trainer's `parameters`
    history: list[dict[str, Any]]
    chosen_step: int


class _Point(NamedTuple):
    values: Floats
    loss: float


class _Group(NamedTuple):
    """The lectures that have one model, whose values at `own` are the tuned ones at `tuned`."""

    lectures: list[Lecture]
    own: Longs
    tuned: Longs

    def values(self, tuned: Floats) -> Floats:
        values = self.lectures[0].prior.centre.copy()
        values[self.own] = tuned[self.tuned]
        return values


def _summed(parts: Sequence[tuple[_Group, Objective]], model: slice) -> Objective:
    """Each part is a function of its group's values, followed by all that follow the `model`'s."""

    def objective(values: Floats) -> tuple[float, Callable[[], Floats]]:
        scales = values[model.stop :]
        losses = [part(np.append(group.values(values), scales)) for group, part in parts]

        def gradient() -> Floats:
            total = np.zeros(len(values))
            for (group, _), (_, own_gradient) in zip(parts, losses, strict=True):
                own = own_gradient()
                total[group.tuned] += own[group.own]
                total[model.stop :] += own[len(own) - len(scales) :]
            return total

        return sum(loss for loss, _ in losses), gradient

    return objective


class Trainer:
    """Of a text that each lecture has apart, only the mixing is tuned: its smoothing is its own."""

    def __init__(self, setting: Setting, lectures: Sequence[Lecture], method: Method) -> None:
        self.setting, self.method, self.groups = setting, method, list[_Group]()
        self.first_steps: dict[str, list[Step]] = {}  # by lecture, before tuning on errors
        self._counted: dict[tuple[str, tuple[str, ...]], int] = {}  # errors, by id and words
        tuned: dict[str, tuple[int, Parameter, float]] = {}
        for members in [list(lectures)] if setting.shared else [[one] for one in lectures]:
            prior, own, places = members[0].prior, [], []
            for at, (p, centre) in enumerate(zip(prior.parameters.all, prior.centre, strict=True)):
                if p.name.partition(".")[0] not in setting.sources.templates or ".mix." in p.name:
                    own.append(at)
                    places.append(tuned.setdefault(p.name, (len(tuned), p, centre))[0])
            self.groups.append(_Group(members, np.array(own, int), np.array(places, int)))
        parameters = Parameters(p for _, p, _ in tuned.values())
        self.prior = Prior(parameters, np.array([c for *_, c in tuned.values()]), prior.strength)
        self.parameters = with_scales(parameters, setting.final_scales)

    def scales(self, values: Floats) -> Scales:
        return replace(scales_in(self.parameters, values), sharpness=self.setting.scales.sharpness)

    def named(self, values: Floats) -> dict[str, float]:
        model = values[self.parameters.blocks["model"]]
        return self.prior.parameters.named(model) | self.scales(values).named()

    def decode(self, lecture: Lecture, values: Floats) -> Decoding:
        """The lecture takes on these values of `parameters`."""
        group = next(group for group in self.groups if lecture in group.lectures)
        lecture.values = group.values(values)
        return replace(lecture.decode(lecture.values), scales=self.scales(values))

    def train(self, reference: Transcripts, dev: Corpus | None) -> Trained:
        """`reference` is in order of time, since neighbouring utterances are held out together."""
        setting, spec = self.setting, self.setting.request.spec
        text = reference if dev is None else dev
        prior, values = self.prior, self.prior.centre
        if setting.shared:
            model = setting.shared.model
            events = scored_events(model.index, dev or _text_of(reference), spec.unk)
            prior, values = choose_prior(model, events, prior, spec, setting.request.jobs)
        optimum = self._likeliest(text, prior, values)
        self._finish_lectures(optimum)
        path = self._descend(reference, prior, optimum)

        keys = list(reference)
        blocks = np.array_split(np.arange(len(keys)), FOLDS) if len(keys) >= FOLDS else []
        held_out_errors = np.zeros(len(path), np.int64)
        for block in track(blocks, "Cross-validating"):
            held = {keys[u]: reference[keys[u]] for u in block}
            rest = {key: words for key, words in reference.items() if key not in held}
            # A start that had seen the held-out words would look better than it is.
            start = self._likeliest(rest, prior, optimum) if dev is None else optimum
            errors = [self._errors(held, p.values) for p in self._descend(rest, prior, start)]
            held_out_errors += np.take(errors, np.arange(len(path)), mode="clip")

        train_errors = np.array([self._errors(reference, point.values) for point in path])
        allowed = np.flatnonzero(train_errors <= train_errors[0])
        chosen = int(allowed[held_out_errors[allowed].argmin()])
        if not chosen:
            log.warning(
                "no step lowered the errors on held-out utterances, so the perplexity optimum "
                "stands; more transcribed speech may help"
            )
        history = [
            {
                "step": step,
                "loss": point.loss,
                "train_errors": int(train_errors[step]),
                "held_out_errors": int(held_out_errors[step]) if len(blocks) else None,
            }
            for step, point in enumerate(path)
        ]
        return Trained(path[chosen].values, history, chosen)

    def _finish_lectures(self, values: Floats) -> None:
        """The late scorers' columns stay as they are under these values."""

        def finish(member: tuple[_Group, Lecture]) -> None:
            group, lecture = member
            last = lecture.decode(group.values(values))
            steps = self.first_steps[lecture.given.name] = [Step("perplexity", last.hypotheses)]
            for name, late in lecture.finishing(last, {}):
                steps.append(Step(name, late.hypotheses))
                lecture.hold(late.bound)

        members = [(group, lecture) for group in self.groups for lecture in group.lectures]
        run_all(finish, members, job_count(self.setting.request.jobs))

    def _likeliest(self, text: Corpus | Transcripts, prior: Prior, start: Floats) -> Floats:
        parts = []
        for group in self.groups:
            own, model = text, group.lectures[0].model
            if not isinstance(own, Corpus):
                keys = {key for lecture in group.lectures for key in lecture.bound.keys}
                if not any(lines := [words for key, words in own.items() if key in keys]):
                    continue
                own = read_corpus(lines)
            events = scored_events(model.index, own, self.setting.request.spec.unk)
            parts.append((group, Likelihood.of_events(model, events)))
        objective = _summed(parts, self.parameters.blocks["model"])
        return minimise(objective, sum(part.size for _, part in parts), prior, start)

    def _descend(self, reference: Transcripts, model_prior: Prior, start: Floats) -> list[_Point]:
        """The start, then each step from it."""
        setting, (loss, optimiser, steps_per_round) = self.setting, self.method
        scales = np.arange(len(start), len(self.parameters))
        given = setting.request.spec.prior
        prior = Prior(
            self.parameters,
            np.append(start, self.parameters.defaults[scales]),
            STRENGTH if given is None else given,
            np.append(model_prior.free, scales),
        )
        path: list[_Point] = []
        for _ in range(ROUNDS):
            steps = [path[-1].values if path else prior.centre]
            lists = self._lists(reference, steps[0])
            if not (size := sum(len(own.sizes) for _, own in lists)):
                return [_Point(prior.centre, 0.0)]
            objective = self._objective(loss, lists)
            minimise(
                objective,
                size,
                self._narrowed(prior, lists, steps[0]) if optimiser == "powell" else prior,
                steps[0],
                optimiser=optimiser,
                max_steps=steps_per_round,
                after_step=steps.append,
            )
            path += [_Point(values, objective(values)[0]) for values in steps[bool(path) :]]
        return path

    def _narrowed(
        self, prior: Prior, lists: list[tuple[_Group, NbestLists]], values: Floats
    ) -> Prior:
        """Frees the scales, and the parameters in which the expected errors are steepest."""
        gradient = self._objective(expected_errors, lists)(values)[1]()
        slope = np.abs(gradient * [p.prior_sd for p in prior.parameters.all])
        own, scales = np.split(prior.free, [int(np.sum(prior.free < len(self.prior.parameters)))])
        steepest = own[np.argsort(-slope[own], kind="stable")[:POWELL_PARAMETERS]]
        names = np.array([parameter.name for parameter in self.parameters.all])
        scales = scales[names[scales] != "ln_sharpness"]
        return replace(prior, only=np.append(scales, steepest))

    def _objective(self, loss: Loss, lists: Sequence[tuple[_Group, NbestLists]]) -> Objective:
        start = self.setting.final_scales
        parts = [(g, objective_of(loss, own, g.lectures[0].model, start)) for g, own in lists]
        return _summed(parts, self.parameters.blocks["model"])

    def _lists(self, reference: Transcripts, values: Floats) -> list[tuple[_Group, NbestLists]]:
        def drawn(one: Lecture) -> NbestLists:
            decoding = self.decode(one, values)
            return NbestLists.of(decoding, one.events, reference, LIST_SIZE, count_errors)

        def by_conventions(keys: Sequence[str], entries: Sequence[list[str]]) -> Floats:
            pairs = list(zip(keys, map(tuple, entries), strict=True))
            if new := {str(i): one for i, one in enumerate(pairs) if one not in self._counted}:
                lines = self._scored(reference)
                table = self.setting.request.conventions.alignment(
                    {i: lines[key] for i, (key, _) in new.items()},
                    {i: words for i, (_, words) in new.items()},
                ).table
                errors = table[:, SUBSTITUTION:].sum(axis=1).tolist()
                self._counted.update(zip(new.values(), errors, strict=True))
            return np.array([self._counted[one] for one in pairs], float)

        is_plain = not self.setting.request.scoring.keys() - {"present", "ref_format"} and not any(
            isinstance(line, Marked) for line in self._scored(reference).values()
        )
        count_errors = None if is_plain else by_conventions

        having = ((group, _having(group.lectures, reference)) for group in self.groups)
        joined = ((group, NbestLists.joined(list(map(drawn, own)))) for group, own in having if own)
        return [(group, lists) for group, lists in joined if len(lists.sizes)]

    def _errors(self, reference: Transcripts, values: Floats) -> int:
        """Of the best paths through the whole lattices."""
        hypotheses: dict[str, list[str]] = {}
        for group in self.groups:
            for lecture in _having(group.lectures, reference):
                hypotheses |= self.decode(lecture, values).hypotheses
        conventions = self.setting.request.conventions
        return conventions.alignment(self._scored(reference), hypotheses).counts().errors

    def _scored(self, reference: Transcripts) -> Transcripts:
        """Each line as given, with its alternatives, unless it was dealt from a longer one."""
        given = self.setting.reference
        return {key: (given and given.line(key)) or words for key, words in reference.items()}


def _having(lectures: Sequence[Lecture], reference: Transcripts) -> list[Lecture]:
    return [one for one in lectures if any(key in reference for key in one.bound.keys)]


def _text_of(reference: Transcripts) -> Corpus:
    return read_corpus([list(words) for words in reference.values()])
