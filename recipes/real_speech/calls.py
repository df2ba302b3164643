"""An earnings call, from the output of wav2vec2, with other companies' calls as the text."""

from pathlib import Path
from typing import Any

import lattune
from recipes.cache import write_atomically
from recipes.command_line import exit_on_bad_input
from recipes.markdown_tables import markdown_table, p_value
from recipes.real_speech.run import Words, arguments


def whole(call: Path) -> Words:
    """The reference in one piece, since its words were dealt to the segments by alignment."""
    lines = (call / "text").read_text("utf-8").splitlines()
    return {lines[0].partition("-")[0]: [word for line in lines for word in line.split()[1:]]}


def column(calls: Path, part: str, general_lm: Path, out: Path, neural_lm: str) -> list[list[str]]:
    call, first, ref = calls / part, out / part, whole(calls / part)
    sources = [general_lm, calls / "calls-2016.txt.xz"]
    given: dict[str, Any] = {"tokens": calls / "vocab.json", "segments": call / "segments"}
    lattune.recognize(call / "wav2vec2.npz", sources, out=first, **given)
    plain, neural = (
        lattune.adapt_unsupervised(first, auto=True, ref=ref, neural_lm=lm).results
        for lm in (None, neural_lm)
    )
    adapted = ([f"{one['wer']:.2f}", p_value(one["mapsswe"]["p"])] for one in (plain, neural))
    return [[f"{plain['first_pass']['wer']:.2f}", ""], *adapted]


def run(calls: Path, general_lm: Path, out: Path, neural_lm: str) -> Path:
    """Writes calls.md to `out`, and returns its path."""
    dev, test = (column(calls, part, general_lm, out, neural_lm) for part in ("dev", "test"))
    names = "`recognize`", "Then `adapt unsupervised --auto`", f"That with {neural_lm}"
    rows = ([name, *a, *b] for name, a, b in zip(names, dev, test, strict=True))
    text = f"""# An earnings call, from CTC output

Written by `recipes.real_speech.calls` with lattune {lattune.__version__}. WER is in percent.
Each p is MAPSSWE's, against `recognize`.

{markdown_table(("", "Dev", "p", "Test", "p"), rows)}
"""
    write_atomically(results := out / "calls.md", text.encode())
    return results


if __name__ == "__main__":
    given = arguments(__doc__)
    with exit_on_bad_input():
        print(run(given.data, given.old_lm, given.out, "openai-community/gpt2"))
