import numpy as np
import pytest
from plain_models import assert_normalised, tables

import lattune
from lattune.api.lm.sources import load_sources
from lattune.estimate.features import Feature
from lattune.estimate.spec import ModelSpec

# The example corpus of Hsu's thesis. A star marks a topic word: the labels are model-labelled, as
# one choice that gives every figure which sections 4.3.3 and 5.3.2 quote.
EXAMPLE = {
    "d1": ["A B A", "B A A* C", "A C* B"],
    "d2": ["A C* C* A", "C B* A", "A A C"],
    "d3": ["B* A B", "A B* A", "A B B* A"],
}


def write(folder, documents, name="t", group=lambda document: document):
    """Topic words are of topic 7 in the first document, and of topic 3 in the others."""
    text, rows = "", "document\tword\tstate\ttopic\n"
    for place, (document, lines) in enumerate(documents.items()):
        text += f"<DOC {document}>\n" + "\n".join(lines).replace("*", "") + "\n</DOC>\n"
        for word in " ".join(lines).split():
            state, topic = (0, 3 if place else 7) if "*" in word else (1, -1)
            rows += f"{group(document)}\t{word.rstrip('*')}\t{state}\t{topic}\n"
    (folder / "t.txt").write_text(text)
    (folder / f"{name}.tsv").write_text(rows)
    return folder / "t.txt", str(folder / f"{name}.tsv")


def material(source, *labels):
    return load_sources([source], ModelSpec(labels=labels), 1)[0]


def by_gram(material, values):
    return {material.index.spell(entry): value for entry, value in enumerate(values)}


def test_the_worked_examples_of_the_thesis(tmp_path):
    example = material(*write(tmp_path, EXAMPLE))
    last = by_gram(example, Feature.named("topic").of_ngrams(example))
    assert (last["C"], last["A C"]) == (3 / 6, 2 / 4)
    within = by_gram(example, Feature.named("topic").of_histories(example))
    assert (within[""], within["C"], within["A C"]) == (0, 3 / 6, 3 / 4)
    after = by_gram(example, Feature.named("nexttopic").of_histories(example))
    assert (after[""], after["A"], after["A C"], after.get("B C", 0)) == (8 / 39, 4 / 15, 1 / 4, 0)


def counts(tmp_path, view, documents):
    text, labels = write(tmp_path, documents)
    viewed = material(f"{view}:{text}", labels)
    assert viewed.source.name == f"t_{view}"
    return {gram: c for gram, c in by_gram(viewed, viewed.content.count.tolist()).items() if c}


def test_the_style_counts_of_table_3_3(tmp_path):
    assert set(counts(tmp_path, "style", {"d": ["for the spatial* memory*"]})) == {
        *("for", "the", "</s>", "<s> for", "for the", "memory </s>"),
        *("<s> for the", "spatial memory </s>"),
    }


def test_the_domain_counts_of_table_3_4(tmp_path):
    found = counts(tmp_path, "domain", {"d": ["huffman* code* can be as a binary* tree*"]})
    assert {gram for gram, c in found.items() if c == 2} == {
        *("huffman code", "code can", "binary tree", "tree </s>", "<s> huffman code"),
        *("huffman code can", "code can be", "a binary tree", "binary tree </s>"),
    }


def test_one_topic_has_the_ngrams_that_end_in_its_words(tmp_path):
    found = counts(tmp_path, "topic7", EXAMPLE)
    assert found == dict.fromkeys(["A", "C", "A A", "A C", "B A A", "<s> A C"], 1)


def test_all_three_are_sources_of_build(cli, tmp_path):
    text, labels = write(tmp_path, EXAMPLE)
    sources = text, f"style:{text}", f"domain:{text}", f"topic3:{text}"
    features = "--mix-features", "topic,nexttopic", "--weight-features", "topic"
    flags = "--labels", labels, "--dev", text, "-o", tmp_path / "lm.ltm"
    cli("build", *sources, *features, *flags)
    lm = lattune.LanguageModel.load(tmp_path / "lm.ltm")
    assert {
        "t_style.mix.bias",
        "t_topic3.mix.nexttopic",
        "t.2.weight.topic",
    } <= lm.parameters.keys()
    assert_normalised(lm)
    alone = lattune.build([f"topic7:{text}"], labels=[labels])
    assert tables(alone)[0]["A", "C"] == pytest.approx(0.5)  # unsmoothed


def test_labels_over_a_metadata_column(tmp_path):
    (tmp_path / "t.meta.tsv").write_text("doc\tspeaker\tcourse\nd1\tp\tx\nd2\tq\tx\nd3\tq\ty\n")
    plain = {name: [line.replace("*", "") for line in lines] for name, lines in EXAMPLE.items()}
    _, by_course = write(tmp_path, plain, "course", {"d1": "x", "d2": "x", "d3": "y"}.get)
    both = material(*write(tmp_path, EXAMPLE), by_course)
    assert np.any(Feature.named("topic").of_ngrams(both))
    assert not np.any(Feature.named("topic:course").of_ngrams(both))
    assert Feature.named("topic:speaker").of_ngrams(both) is None


def test_missing_or_foreign_labels_are_named(tmp_path):
    text, labels = write(tmp_path, EXAMPLE)
    with pytest.raises(lattune.InputError, match="t_style: needs the labels"):
        lattune.build([f"style:{text}"])
    with pytest.raises(lattune.InputError, match="t_topic5: the labels give it no words"):
        lattune.build([f"topic5:{text}"], labels=labels)
    with pytest.raises(lattune.InputError, match="its 30 words are not those of any source"):
        lattune.build([["A B"]], labels=labels)
