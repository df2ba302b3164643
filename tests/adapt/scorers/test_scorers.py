"""A new scorer is one class, and one line that names it."""

from dataclasses import replace

import numpy as np
import pytest
from plain_models import assert_gradient

import lattune
from lattune.adapt.lecture import Lecture
from lattune.adapt.scorers import SCORERS
from lattune.adapt.scorers.base import Scorer
from lattune.adapt.setting import Request, Setting
from lattune.formats.transcripts.kaldi_data import read_transcripts
from lattune.tuning.losses import expected_errors
from lattune.tuning.nbest_lists import NbestLists, objective_of, with_scales


class Bonus(Scorer):
    column = "bonus"

    @classmethod
    def prepare(cls, setting):
        return setting.symbols.labels(["a", "the"])

    def bind(self, decoding, transcripts):
        cost = -4.0 * np.isin(decoding.bound.topology.word, self.shared)
        return replace(decoding, bound=decoding.bound.adding({self.column: cost}))


@pytest.fixture
def with_bonus():
    SCORERS.append(Bonus)
    yield
    SCORERS.remove(Bonus)


def articles(hypotheses):
    return sum(word in ("a", "the") for words in hypotheses.values() for word in words)


@pytest.mark.parametrize("mbr", [False, True])
def test_decoding_uses_its_column(with_bonus, demo_inputs, mbr):
    favoured = lattune.adapt_unsupervised(*demo_inputs, mbr=mbr).hypotheses
    unweighted = lattune.adapt_unsupervised(*demo_inputs, mbr=mbr, params={"weight_bonus": 0})
    SCORERS.remove(Bonus)
    plain = lattune.adapt_unsupervised(*demo_inputs, mbr=mbr).hypotheses
    SCORERS.append(Bonus)
    assert articles(favoured) > articles(plain) + 10
    assert unweighted.hypotheses == plain


def test_discriminative_tuning_learns_that_it_does_harm(with_bonus, demo_inputs, demo):
    results = lattune.adapt_discriminative(*demo_inputs, ref=demo / "text").results
    assert results["parameters"]["weight_bonus"] < 0.7
    assert results["errors"] < results["steps"][0]["errors"]


def test_the_gradient_in_any_columns_weight(with_bonus, demo_inputs, demo):
    weights = {"weight_ngram": 0.8, "weight_old_lm": -0.7, "weight_graph": 0.9}
    setting = Setting(Request.of(*demo_inputs, {"params": weights}))
    lecture = Lecture(setting, setting.lecture_input(*next(setting.lectures())), {})
    decoding = lecture.decode(lecture.values)
    lists = NbestLists.of(decoding, lecture.events, read_transcripts(demo / "text"), 20)
    parameters = with_scales(lecture.model.parameters, setting.scales)
    objective = objective_of(expected_errors, lists, lecture.model, setting.scales)
    assert_gradient(objective, parameters.defaults, parameters.tuned)
