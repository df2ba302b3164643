"""What a run gained, how sure that is, and what speaks against it."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from lattune.errors import some

LEVEL = 0.05  # of significance
Results = Mapping[str, Any]


def headline(results: Results) -> str:
    sentences = _leaks(results), _change(results), lm_weight_alone(results)
    return " ".join(filter(None, sentences))


def has_caveat(results: Results) -> bool:
    """Whether the figures alone would mislead."""
    return bool(results.get("leaks") or "baseline" in results or lm_weight_alone(results))


def _leaks(results: Results) -> str | None:
    names = list(
        dict.fromkeys(
            f"the {one['role']} {PurePath(one['file']).name}" for one in results.get("leaks", ())
        )
    )
    if not names:
        return None
    return f"Not a fair test: the test sentences leak into {some(names, 3)}."


def _change(results: Results) -> str:
    if "wer" not in results:
        return (
            f"Adaptation changed {results['changed']:,} of "
            f"{counted(results['utterances'], 'utterance')}; with no reference, this run cannot "
            "say whether WER fell."
        )
    before, p = results["first_pass"], results["mapsswe"]["p"]
    gain = before["errors"] - results["errors"]
    subject, unit = rate_and_unit(results)
    if words := results["steps"][-1].get("transcribed_words"):
        subject = f"With {counted(words, 'word')} transcribed, effective {subject}"
    if results["method"] == "discriminative":
        subject = f"On the tuning data, {subject}"
    own = f"your own best (LMWT {results['baseline']['lmwt']:g})" if "baseline" in results else ""
    if not gain:
        return f"{subject} stayed at {results['wer']:.2f}%{own and ', ' + own}: nothing was gained."
    if results.get("leaks") and gain > 0:
        sure = "that proves nothing about other speech"
    elif results["method"] == "discriminative":
        sure = "only other data can show whether that holds"
    else:
        sure = (
            f"{'that is unlikely to' if p < LEVEL else 'that could well'} be chance ({p_text(p)})"
        )
    change = (
        f"{subject} {'fell' if gain > 0 else 'rose'} from {before['wer']:.2f}% to "
        f"{results['wer']:.2f}%, {counted(abs(gain), 'error')} "
        f"{'fewer' if gain > 0 else 'more'} in {counted(results['words'], unit)}; {sure}."
    )
    return f"{change} This is {'against' if gain > 0 else 'worse than'} {own}." if own else change


def lm_weight_alone(results: Results) -> str | None:
    """If the first pass under another LM weight has most of the gain."""
    if not (other := results.get("best_lmwt")):
        return None
    gain, alone = (results["first_pass"]["errors"] - one["errors"] for one in (results, other))
    if gain <= 0 or 2 * alone <= gain:
        return None
    part = "more than this" if alone > gain else "all of this" if alone == gain else "most of this"
    return (
        f"Another LM weight alone gives {part} gain: the first pass has {other['wer']:.2f}% "
        f"with --lmwt {other['lmwt']:g}."
    )


def rate_and_unit(results: Results) -> tuple[str, str]:
    names = {"char": ("CER", "character"), "mixed": ("Mixed error rate", "unit")}
    return names.get(results["settings"].get("unit"), ("WER", "word"))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
