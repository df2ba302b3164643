import itertools
import math
import random
from collections import Counter, defaultdict
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_models import assert_normalised, tables, texts
from scipy import stats

import lattune
from lattune import _native
from lattune.estimate.pitman_yor.chain import Chain
from lattune.estimate.pitman_yor.franchise import sweep_submodel
from lattune.estimate.pitman_yor.sample import sample
from lattune.estimate.spec import ModelSpec
from lattune.formats.text.corpus import read_corpus
from lattune.ngram.corpus import count_ngrams


def counted(text, order):
    return count_ngrams(read_corpus(text), order)


def exact_posterior(observed, words, dirichlet):
    """P(tables of every n-gram | text), with d and θ integrated out over prior quantiles."""
    middles = (np.arange(150) + 0.5) / 150
    d, theta = np.meshgrid([0.0] if dirichlet else middles, -np.log(middles))

    @cache
    def seatings(c, t):  # the weight of all ways to seat c customers at t tables
        if not 0 < t <= c:
            return float(c == t)
        return seatings(c - 1, t - 1) + (c - 1 - d * t) * seatings(c - 1, t)

    def below(order, from_above):
        if not order:
            yield (), words ** -from_above.total()
            return
        customers = from_above + Counter({g: c for g, c in observed.items() if len(g) == order})
        for choice in itertools.product(*(range(1, c + 1) for c in customers.values())):
            chosen = dict(zip(customers, choice, strict=True))
            weight, sent, totals = 1.0, Counter(), defaultdict(lambda: np.zeros(2, int))
            for gram, t in chosen.items():
                weight = weight * seatings(customers[gram], t)
                sent[gram[1:]] += t
                totals[gram[:-1]] += customers[gram], t
            for c, t in totals.values():
                weight = weight * math.prod(theta + d * i for i in range(1, t))
                weight = weight / math.prod(theta + i for i in range(1, c))
            for rest, lower in below(order - 1, sent):
                yield (*chosen.items(), *rest), np.mean(weight) * lower

    weights = {frozenset(s): w for s, w in below(max(map(len, observed)), Counter())}
    total = sum(weights.values())
    return {state: weight / total for state, weight in weights.items()}


@pytest.mark.parametrize("smoothing", ["hpy", "hd"])
def test_table_counts_follow_the_enumerated_posterior(smoothing):
    counts = counted(["a a a a a a b"], 3)
    observed = {"<s> a": 1, "<s> a a": 1, "a a a": 4, "a a b": 1, "a b </s>": 1}
    exact = exact_posterior(
        {tuple(g.split()): c for g, c in observed.items()}, 3, smoothing == "hd"
    )
    chain, seen, sweeps = Chain(counts, [smoothing] * 3, groups=1), Counter(), 12_000
    grams = [tuple(counts.index.spell(e).split()) for e in np.concatenate(chain.entries)]
    with chain.reseating() as reseat:
        for _ in range(sweeps):
            chain.sweep(reseat)
            seen[tuple(t for seating in chain.seatings for t in seating.tables.tolist())] += 1
    found = {
        frozenset((g, t) for g, t in zip(grams, state, strict=True) if t): n / sweeps
        for state, n in seen.items()
    }
    assert len(exact) > 40 and found.keys() <= exact.keys()
    assert sum(abs(found.get(state, 0) - p) for state, p in exact.items()) / 2 < 0.035


def drawn_text(discounts, strength, words, sentences):
    """From a bigram process, one customer at a time. Every sentence is cut off after 20 words."""
    rng, seated = random.Random(1), defaultdict(lambda: ([], [], []))

    def draw(context):
        dishes, sizes, table_of = seated[context]
        d = discounts[len(context)]
        if rng.random() * (strength + len(table_of)) < strength + d * len(dishes):
            table = len(dishes)
            dishes.append(draw(()) if context else f"w{rng.randrange(words)}")
            sizes.append(0)
        else:
            while rng.random() * sizes[table := rng.choice(table_of)] < d:
                pass
        sizes[table] += 1
        table_of.append(table)
        return dishes[table]

    text = []
    for _ in range(sentences):
        sentence = ["<s>"]
        while len(sentence) <= 20:
            sentence.append(draw((sentence[-1],)))
        text.append(sentence[1:])
    return text


@pytest.mark.parametrize("discounts", [(0.8, 0.5), (0.4, 0.8)])
def test_recovers_the_discounts_of_a_known_process(discounts, tmp_path):
    # Sentence ends are no draws of the process, so the counts leave them out.
    pairs = Counter(
        f"{a} {b}"
        for sentence in drawn_text(discounts, 5.0, 20_000, 2500)
        for a, b in itertools.pairwise(["<s>", *sentence])
    )
    (path := tmp_path / "drawn.counts").write_text("".join(f"{g}\t{c}\n" for g, c in pairs.items()))
    run = lattune.sample_pitman_yor(
        path, vocab=[f"w{i}" for i in range(20_000)], sweeps=120, jobs=1
    )
    found = np.mean([sweep.discounts for sweep in run.trace[60:]], axis=0)
    assert found[0] == pytest.approx(discounts[0], abs=0.06)
    assert found[1] == pytest.approx(discounts[1], abs=0.025)


@given(texts(), st.integers(1, 4), st.sampled_from([1, 16]))
def test_one_table_and_no_strength_is_kneser_ney(text, order, groups):
    spec = ModelSpec(smoothing=("kn",), sweeps=2)
    sampled = sample("text", counted(text, order), spec, 0, 1, groups).model
    prob, _ = tables(lattune.build([text], order=order, smoothing="kn"))
    assert tables(sampled)[0] == pytest.approx(prob, abs=1e-9)


@given(
    texts("abc", 30),
    st.lists(st.sampled_from(["hpy", "hd", "kn"]), min_size=1, max_size=4),
    st.sampled_from([1, 2, 16]),
)
def test_every_table_is_a_customer_of_the_order_below(text, smoothing, groups):
    counts = counted(text, len(smoothing))
    index = counts.index
    chain = Chain(counts, smoothing[: index.order], groups=groups)
    with chain.reseating() as reseat:
        for _ in range(5):
            chain.sweep(reseat)
    customers, sent = np.zeros((2, len(index)), int)
    for entries, layout, seating in zip(chain.entries, chain.layouts, chain.seatings, strict=True):
        customers[entries] = seating.customers
        np.add.at(sent, index.backoff[entries], seating.tables)
        first = layout.first_slot[-len(entries) - 1 :]
        slots = np.split(seating.slots.reshape(-1, 2), first[1:-1] - first[0])
        for entry, c, t, pairs in zip(entries, *seating[:2], slots, strict=True):
            sizes, numbers = pairs[pairs[:, 1] > 0].T
            assert (np.diff(sizes) < 0).all() and (sizes > 1).all()
            assert c - sizes @ numbers == t - numbers.sum() >= 0
            if smoothing[len(index.spell(entry).split()) - 1] == "kn":
                assert t == min(c, 1)
    assert (customers == np.where(sent > 0, sent, counts.count))[1:].all()


@given(texts(), st.integers(1, 4), st.sampled_from(["hpy", "hd", "kn,hd,hpy", "hpy,kn"]))
def test_the_mean_model_is_normalised(text, order, smoothing):
    assert_normalised(lattune.build([text], order=order, smoothing=smoothing, sweeps=4, jobs=1))


def test_one_sample_gives_the_likelihood_in_its_trace():
    text = drawn_text((0.5, 0.5), 2.0, 50, 30)
    run = lattune.sample_pitman_yor(text, sweeps=6, burn_in=5, jobs=1)
    expected = -30 * 21 * math.log(run.lm.perplexity(text).perplexity)
    assert run.trace[-1].ln_likelihood == pytest.approx(expected)
    d = run.trace[-1].discounts[-1]
    assert run.discount_by_count[1] == pytest.approx(d)
    assert all(d <= mean + 1e-12 <= d * c + 1e-9 for c, mean in run.discount_by_count.items())


def test_a_sweep_is_pure_and_checks_its_arrays():
    chain = Chain(counted(["a b a b a b a b c"] * 5, 3), ["hpy"] * 3, groups=1)
    layout, (unigrams, seating) = chain.layouts[1], chain.seatings
    before = np.concatenate([*unigrams, *seating])
    a, b = (sweep_submodel(layout, seating, unigrams, chain.hyper, 7) for _ in "ab")
    assert np.array_equal(np.concatenate(a.rest), np.concatenate(b.rest))
    assert np.array_equal(before, np.concatenate([*unigrams, *seating]))
    for name in ("starts", "restaurant", "parent", "first_slot"):
        wrong = layout._replace(**{name: getattr(layout, name) + 1000})
        with pytest.raises(ValueError, match="does not fit"):
            sweep_submodel(wrong, seating, unigrams, chain.hyper, 7)


@pytest.mark.parametrize("shape", [1.0, 2.5, 1e5])
def test_gamma_draws(shape):
    draws = _native.gamma_draws(np.full(20_000, shape), 3)
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 0.01
