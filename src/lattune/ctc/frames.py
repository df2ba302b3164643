"""Matrices as people save them, as log posteriors with a column for each token."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from lattune.arrays import Singles
from lattune.ctc.tokens import BLANK, Tokens, is_special
from lattune.errors import InputError

log = logging.getLogger(__name__)

_LEAST_LN_PROB = -1e4  # stands for a probability of 0
_TELLING_FRAMES = 100


def frames_by_tokens(given: Any, names: Sequence[str], place: str, tokens_name: object) -> Any:
    """A view with a row per frame. It may have one column more than `names`, for the blank."""
    if given.ndim == 3 and 1 in given.shape[:2]:  # a batch of one
        given = given[0] if len(given) == 1 else given[:, 0]
    if not given.size and given.ndim < 3:
        return np.empty((0, len(names)), np.float32)
    if given.ndim != 2 or given.dtype.kind != "f":
        raise InputError(
            f"{place}: is an array of {given.dtype} with shape {given.shape}; give each utterance "
            "as a matrix of floats, frames by tokens"
        )
    fewest = max((at + 1 for at, name in enumerate(names) if not is_special(name)), default=0)
    rows_fit, columns_fit = (fewest <= size <= len(names) + 1 for size in given.shape)
    if rows_fit and not (columns_fit and (_is_normalised(given) or not _is_normalised(given.T))):
        log.info("the matrices are tokens by frames, and were transposed")
        return given.T
    if not columns_fit:
        raise InputError(
            f"{place}: has {given.shape[0]:,} rows of {given.shape[1]:,} columns, but "
            f"{tokens_name} has {len(names):,} tokens; give those of the model that made it"
        )
    return given


def _is_normalised(matrix: Any) -> bool:
    rows = np.asarray(matrix[:20], float)
    with np.errstate(all="ignore"):
        return any(np.allclose(x.sum(1), 1, atol=0.02) for x in (np.exp(rows), np.abs(rows)))


def ln_posteriors(matrix: Any, place: str, first_frame: int = 0) -> Singles:
    """From logits, log probabilities or probabilities."""
    rows = np.asarray(matrix, np.float32)
    if len(bad := np.flatnonzero(~np.isfinite(rows.max(1, initial=-np.inf)))):
        raise InputError(
            f"{place}: frame {first_frame + bad[0]:,} has NaN or infinity; compute it again, in "
            "32-bit floats if it overflowed"
        )
    if rows.min(initial=0) >= 0 and np.allclose(rows.sum(1), 1, atol=0.02):
        with np.errstate(divide="ignore"):
            rows = np.log(rows)
    rows = np.maximum(rows - rows.max(1, keepdims=True), _LEAST_LN_PROB)
    return rows - np.log(np.exp(rows).sum(1, keepdims=True))


def fitted_tokens(names: Sequence[str], sample: Any, place: str, tokens_name: object) -> Tokens:
    """With a name for each column of `sample`. The blank is the likeliest token of most frames."""
    width = sample.shape[1]
    wins = np.bincount(np.argmax(sample, 1), minlength=width) / max(1, len(sample))
    names, usual = list(names[:width]), int(wins.argmax())
    if width > len(names):  # NeMo's comes last
        is_named = is_special(names[0]) and "unk" not in names[0].lower()
        is_first = wins[0] > wins[-1] and not is_named
        names.insert(0 if is_first else len(names), BLANK)
    elif marks := [at for at, name in enumerate(names) if name in ("-", "_", "ε", "∅", "*")]:
        likeliest = max(marks, key=lambda at: wins[at])
        if not any(map(is_special, names)) or (likeliest == usual and wins[usual] > 0.3):
            names[likeliest] = BLANK
    tokens = Tokens(names)
    if not tokens.is_blank.any():
        raise InputError(
            f"{tokens_name}: has no blank; name that token {BLANK}. The likeliest in most frames "
            f"of {place} is `{names[usual]}`"
        )
    if len(sample) >= _TELLING_FRAMES and wins[tokens.is_blank].sum() < 0.01 < wins[usual] - 0.3:
        raise InputError(
            f"{place}: most frames are `{names[usual]}`, and hardly any a blank, so {tokens_name} "
            "does not list its columns in order; give the tokens of the model that made it"
        )
    return tokens
