import numpy as np
import pytest

TOKENS = ["<pad>", "<unk>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ'"]
TEXT = ["the cat sat on the mat", "the dog sat on the log", "a cat saw a dog", "hello cat"] * 2


@pytest.fixture
def spoken():
    """spoken("A|B") has two frames for each token, then a blank one. `_` is one more of those."""

    def frames(text, tokens=TOKENS, blank=0, sureness=30.0):
        each = ([blank] if one == "_" else [tokens.index(one)] * 2 + [blank] for one in text)
        columns = [column for own in each for column in own]
        logits = sureness * np.eye(len(tokens), dtype=np.float32)[columns]
        return logits - np.log(np.exp(logits).sum(1, keepdims=True))

    frames.tokens = TOKENS
    return frames


@pytest.fixture
def here(tmp_path, monkeypatch, spoken):
    """A working folder with e.npz, tokens.txt and text.txt. Gives what e.npz holds."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "text.txt").write_text("\n".join(TEXT) + "\n")
    (tmp_path / "tokens.txt").write_text("".join(f"{t} {at}\n" for at, t in enumerate(TOKENS)))
    held = {"u1": spoken("__THE|CAT|____SAT|"), "u2": spoken("HELLO|ZORBA")}
    np.savez("e.npz", **held)
    return held
