"""Alternatives, optional words, fragments, characters and times, against sclite."""

import random
import re
import subprocess

import pytest

from lattune.api.scoring.score import analyse_errors

FLAGS = {
    "-F": {"fragments": True},
    "-D": {"optional_words": True},
    "-c": {"unit": "char"},
    "NOASCII": {"unit": "mixed"},
    "DH": {"drop_hyphens": True},
}
NIST_TESTS = "1 3 3a 3b 7 7_r 7_noD 7_5 7-utf8-2bytes 7-utf8-3bytes 7-utf8-4bytes 8 15_a 15_b 15_c"


def ours(folder, arguments):
    ref, hyp = (folder / arguments[arguments.index(flag) + 1] for flag in ("-r", "-h"))
    options = {k: v for argument in arguments for k, v in FLAGS.get(argument, {}).items()}
    # sclite folds only ASCII, and these files need their other capitals kept apart.
    fold = "2bytes" not in ref.name
    return analyse_errors(ref, hyp, align="sclite", ignore_case=fold, **options)


def scores(result):
    kinds = ([edit.kind for edit in edits] for edits in result.alignments.values())
    return [tuple(map(own.count, "CSDI")) for own in kinds]


def printed_scores(text):
    found = re.findall(r"Scores: \(#C #S #D #I\) (.*)", text)
    return [tuple(map(int, line.split())) for line in found]


@pytest.mark.parametrize("name", NIST_TESTS.split())
def test_nists_published_outputs(data, name):
    folder = data / "public/scoring/sctk-testdata"
    arguments = re.search(rf"^test{name}\t(.*)", (folder / "commands.txt").read_text(), re.M)[1]
    result = ours(folder, arguments.split())
    if name == "3b":  # published only in percent
        row = re.search(r"Sum/Avg.*", (folder / "base/test3b.sys").read_text())[0]
        c = result.counts
        percents = [
            f"{100 * n / c.words:.1f}" for n in (c.substitutions, c.deletions, c.insertions)
        ]
        figures = re.findall(r"[\d.]+", row)
        assert [figures[1], *figures[3:6]] == [str(c.words), *percents]
    else:
        published = (folder / f"base/test{name}.pra").read_text(errors="replace")
        assert sorted(scores(result)) == sorted(printed_scores(published))


def sclite(program, folder, arguments):
    command = [program("sctk"), "sclite", *arguments, "-o", "pra", "stdout"]
    return printed_scores(
        subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    )


@pytest.mark.parametrize("flags", ["", "-D", "-F -D"])
def test_random_markup(program, tmp_path, flags):
    rng = random.Random(0)

    def text(least, most, depth):
        return " ".join(
            "{ " + " / ".join(text(0, 2, depth + 1) or "@" for _ in range(rng.randint(2, 3))) + " }"
            if depth < 2 and rng.random() < 0.15
            else rng.choice(["a", "a", "b", "ab", "ba", "(a)", "(b)", "a-", "-a", "(b-)"])
            for _ in range(rng.randint(least, most))
        )

    for name in ("ref", "hyp"):
        (tmp_path / name).write_text("".join(f"{text(0, 8, 0)} (s-{u:03})\n" for u in range(500)))
    arguments = f"-r ref -h hyp -i spu_id {flags}".split()
    assert scores(ours(tmp_path, arguments)) == sclite(program, tmp_path, arguments)


def test_random_times(program, tmp_path):
    rng = random.Random(0)
    stm = [
        f"f 1 s {u * 0.7:.2f} {u * 0.7 + rng.choice([0.4, 0.7]):.2f} <o,f0> {rng.choice('ab')} a\n"
        for u in range(300)
    ]
    ctm = [
        f"f 1 {t / 10:.2f} 0.20 {rng.choice('ab')}\n" for t in sorted(rng.sample(range(2200), 900))
    ]
    arguments = ["-r", "ref", "stm", "-h", "hyp", "ctm"]
    expected = None
    for _ in ("sorted", "shuffled"):
        for name, lines in (("ref", stm), ("hyp", ctm)):
            (tmp_path / name).write_text("".join(lines))
            rng.shuffle(lines)
        expected = expected or sclite(program, tmp_path, arguments)
        assert scores(ours(tmp_path, arguments)) == expected
