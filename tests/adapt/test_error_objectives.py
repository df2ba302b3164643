import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from lattice_samples import all_paths, lattice_lists, pack
from plain_edits import edit_distance
from plain_models import assert_gradient

from lattune.adapt.lecture import Lecture
from lattune.adapt.setting import Request, Setting
from lattune.lattice.costs import Scales
from lattune.ngram.binding import bind_tokens
from lattune.tuning.losses import expected_errors, margin_violation, word_errors
from lattune.tuning.nbest_lists import NbestLists, objective_of

WORDS = ["<eps>", "a", "b", "c"]
SOURCES = [["a b c", "a a b", "c b"], ["b b a c", "c", "c a"]]
LMWT, PENALTY, SHARPNESS = 3.0, 0.4, 1.3


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("toy")
    words, old, lattices = folder / "words.txt", folder / "old.arpa", folder / "lat.1"
    words.write_text("".join(f"{word} {label}\n" for label, word in enumerate(WORDS)))
    unigrams = "".join(f"-1\t{word}\n" for word in ("<s>", "</s>", *WORDS[1:]))
    old.write_text(f"\\data\\\nngram 1=5\n\n\\1-grams:\n{unigrams}\n\\end\\\n")
    lattices.write_text("u\n0\n\n")
    options = {"smoothing": "wb", "tune_smoothing": True, "mix": "cm"}
    setting = Setting(Request.of(lattices, words, old, SOURCES, options))
    values = setting.shared.prior.centre + 0.3
    lm = setting.shared.model.evaluate(values)
    return setting, np.append(values, [math.log(LMWT), PENALTY, math.log(SHARPNESS)]), lm


@given(lattices=lattice_lists, said=st.lists(st.sampled_from("abcz"), max_size=4))
def test_losses_match_enumeration_and_gradients_finite_differences(toy, lattices, said):
    setting, values, lm = toy
    assume(any(map(all_paths, lattices)))
    risk = margin = fewest = most = 0
    for states in filter(all_paths, lattices):
        costs = {}
        for labels, graph, acoustic, _ in all_paths(states):
            words = tuple(WORDS[label] for label in labels)
            tokens = lm.index.vocabulary.ids(["<s>", *words, "</s>"])
            ln_prob = bind_tokens(lm.index, tokens).ln_prob(lm)[1:].sum()
            lm_change = -ln_prob - math.log(10) * (len(words) + 1)
            cost = SHARPNESS * (graph + lm_change + acoustic / LMWT + PENALTY * len(words))
            costs[words] = min(costs.get(words, math.inf), cost)
        cost = np.array(list(costs.values()))
        weight, errors = np.exp(-cost), np.array([edit_distance(said, words) for words in costs])
        risk += np.average(errors, weights=weight)
        extra = errors - errors.min()
        margin += math.log((weight * np.exp(extra)).sum() / weight[extra == 0].sum())
        tied = errors[cost < cost.min() + 1e-4]
        fewest, most = fewest + tied.min(), most + tied.max()

    parts = []
    for states in lattices:
        # u1 has no reference
        lecture = Lecture(setting, setting.lecture_input("", pack([states, states])), {})
        decoding = replace(lecture.decode(values[:-3]), scales=Scales(LMWT, 0))
        parts.append(NbestLists.of(decoding, lecture.events, {"u0": said}, 999))
    lists = NbestLists.joined(parts)
    for loss, expected in ((expected_errors, risk), (margin_violation, margin)):
        objective = objective_of(loss, lists, setting.shared.model, setting.scales)
        assert objective(values)[0] == pytest.approx(expected, abs=1e-3)
        assert_gradient(objective, values, [*setting.shared.prior.free, *range(len(values))[-3:]])
    assert (
        fewest
        <= objective_of(word_errors, lists, setting.shared.model, setting.scales)(values)[0]
        <= most
    )
