"""Tuning one set of values on the word errors of several lectures, stopped by cross-validation."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lattune.adapt.lecture import Decoding, Lecture, Transcripts
from lattune.adapt.setting import Setting
from lattune.arrays import Floats, Longs
from lattune.estimate.parameters import Parameter, Parameters
from lattune.formats.text.corpus import read_corpus
from lattune.lattice.posteriors import Scales
from lattune.ngram.corpus import Corpus
from lattune.progress import track
from lattune.scoring.alignment import align_transcripts
from lattune.tuning.held_out import choose_prior
from lattune.tuning.likelihood import Likelihood, scored_events
from lattune.tuning.losses import expected_errors, margin_violation, word_errors
from lattune.tuning.nbest_lists import (
    SCALES,
    Loss,
    NbestLists,
    decoding_scales,
    objective_of,
    scale_parameters,
)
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
    start: Floats  # the perplexity optimum; like `values`, followed by the scales
    values: Floats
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


def _summed(parts: Sequence[tuple[_Group, Objective]], scales: int) -> Objective:
    """Each part is a function of its group's values followed by so many scales."""

    def objective(values: Floats) -> tuple[float, Callable[[], Floats]]:
        first = len(values) - scales
        losses = [part(np.append(group.values(values), values[first:])) for group, part in parts]

        def gradient() -> Floats:
            total = np.zeros(len(values))
            for (group, _), (_, own_gradient) in zip(parts, losses, strict=True):
                own = own_gradient()
                total[group.tuned] += own[group.own]
                total[first:] += own[len(own) - scales :]
            return total

        return sum(loss for loss, _ in losses), gradient

    return objective


class Trainer:
    """Of a text that each lecture has apart, only the mixing is tuned: its smoothing is its own."""

    def __init__(self, setting: Setting, lectures: Sequence[Lecture], method: Method) -> None:
        self.setting, self.method, self.groups = setting, method, list[_Group]()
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

    def decode(self, lecture: Lecture, values: Floats) -> Decoding:
        """Under the tuned values followed by the scales."""
        group = next(group for group in self.groups if lecture in group.lectures)
        scales = Scales(*decoding_scales(values), self.setting.scales.sharpness)
        return replace(lecture.decode(group.values(values)), scales=scales)

    def train(self, reference: Transcripts, dev: Corpus | None) -> Trained:
        """`reference` is in order of time, since neighbouring utterances are held out together."""
        setting, spec = self.setting, self.setting.request.spec
        text = reference if dev is None else dev
        prior, values = self.prior, self.prior.centre
        if spec.auto and setting.shared:
            model = setting.shared.model
            events = scored_events(model.index, dev or _text_of(reference), spec.unk)
            prior, values = choose_prior(model, events, values, spec.prior, setting.request.jobs)
        optimum = self._likeliest(text, prior, values)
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
        return Trained(path[0].values, path[chosen].values, history, chosen)

    def _likeliest(self, text: Corpus | Transcripts, prior: Prior, start: Floats) -> Floats:
        parts = []
        for group in self.groups:
            own, model = text, group.lectures[0].model
            if not isinstance(own, Corpus):
                keys = {key for lecture in group.lectures for key in lecture.bound.keys}
                if not any(said := [words for key, words in own.items() if key in keys]):
                    continue
                own = read_corpus(said)
            events = scored_events(model.index, own, self.setting.request.spec.unk)
            parts.append((group, Likelihood.of_events(model, events)))
        return minimise(_summed(parts, 0), sum(part.size for _, part in parts), prior, start)

    def _descend(self, reference: Transcripts, model_prior: Prior, start: Floats) -> list[_Point]:
        """The start, then each step from it."""
        setting, (loss, optimiser, steps_per_round) = self.setting, self.method
        scales = Parameters(scale_parameters(*setting.scales))
        given = setting.request.spec.prior
        prior = Prior(
            Parameters(model_prior.parameters.all + scales.all),
            np.append(start, scales.defaults),
            STRENGTH if given is None else given,
            np.append(model_prior.free, len(start) + np.arange(SCALES)),
        )
        path: list[_Point] = []
        for _ in range(ROUNDS):
            steps = [path[-1].values if path else prior.centre]
            rivals = self._rivals(reference, steps[0])
            if not (lists := sum(len(own.sizes) for _, own in rivals)):
                return [_Point(prior.centre, 0.0)]
            objective = _objective(loss, rivals)
            minimise(
                objective,
                lists,
                self._narrowed(prior, rivals, steps[0]) if optimiser == "powell" else prior,
                steps[0],
                optimiser=optimiser,
                max_steps=steps_per_round,
                after_step=steps.append,
            )
            path += [_Point(values, objective(values)[0]) for values in steps[bool(path) :]]
        return path

    def _narrowed(
        self, prior: Prior, rivals: list[tuple[_Group, NbestLists]], values: Floats
    ) -> Prior:
        """Frees LMWT, the penalty and the parameters in which the expected errors are steepest."""
        gradient = _objective(expected_errors, rivals)(values)[1]()
        slope = np.abs(gradient * [p.prior_sd for p in prior.parameters.all])
        own = prior.free[:-SCALES]
        steepest = own[np.argsort(-slope[own], kind="stable")[:POWELL_PARAMETERS]]
        return replace(prior, only=np.append(prior.free[-SCALES:-1], steepest))

    def _rivals(self, reference: Transcripts, values: Floats) -> list[tuple[_Group, NbestLists]]:
        def lists(one: Lecture) -> NbestLists:
            cost, symbols = self.decode(one, values).cost, self.setting.symbols
            return NbestLists.of(one.bound, one.events, cost, reference, symbols, LIST_SIZE)

        having = ((group, _having(group.lectures, reference)) for group in self.groups)
        joined = ((group, NbestLists.joined(list(map(lists, own)))) for group, own in having if own)
        return [(group, rivals) for group, rivals in joined if len(rivals.sizes)]

    def _errors(self, reference: Transcripts, values: Floats) -> int:
        """Of the best paths through the whole lattices."""
        hypotheses: dict[str, list[str]] = {}
        for group in self.groups:
            for lecture in _having(group.lectures, reference):
                hypotheses |= self.decode(lecture, values).hypotheses
        return align_transcripts(reference, hypotheses).counts().errors


def _having(lectures: Sequence[Lecture], reference: Transcripts) -> list[Lecture]:
    return [one for one in lectures if any(key in reference for key in one.bound.keys)]


def _objective(loss: Loss, rivals: Sequence[tuple[_Group, NbestLists]]) -> Objective:
    parts = [(group, objective_of(loss, own, group.lectures[0].model)) for group, own in rivals]
    return _summed(parts, SCALES)


def _text_of(reference: Transcripts) -> Corpus:
    return read_corpus([list(words) for words in reference.values()])
