"""Decode CTC output with pyctcdecode or flashlight, under their best settings on the dev call.

python tools/ctc_peers.py pyctcdecode|flashlight EMISSIONS.npz vocab.json KENLM WORDS > hyp.txt
"""

import argparse
import json
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

Decode = Callable[[np.ndarray], list[str]]


def pyctcdecode(tokens: list[str], lm: str, words: list[str]) -> Decode:
    from pyctcdecode import build_ctcdecoder

    decoder = build_ctcdecoder(tokens, lm, words, alpha=0.9, beta=1.5)
    return lambda ln_prob: decoder.decode(ln_prob).split()


def flashlight(tokens: list[str], lm: str, words: list[str]) -> Decode:
    from flashlight.lib.text import decoder as fl
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    column = {token: at for at, token in enumerate(tokens)}
    words = [word for word in words if column.keys() >= set(word)] + ["<unk>"]
    model, trie = KenLM(lm, Dictionary(words)), fl.Trie(len(tokens), column["|"])
    start = model.start(False)
    for at, word in enumerate(words[:-1]):
        trie.insert([column[letter] for letter in word + "|"], at, model.score(start, at)[1])
    trie.smear(fl.SmearingMode.MAX)
    options = fl.LexiconDecoderOptions(
        beam_size=500,
        beam_size_token=len(tokens),
        beam_threshold=40,
        lm_weight=1.5 * math.log(10),
        word_score=0,
        unk_score=-math.inf,
        sil_score=0,
        log_add=False,
        criterion_type=fl.CriterionType.CTC,
    )
    blank, unknown = column["<pad>"], len(words) - 1
    decoder = fl.LexiconDecoder(options, trie, model, column["|"], blank, unknown, [], False)

    def decode(ln_prob: np.ndarray) -> list[str]:
        ended = np.vstack((ln_prob, np.where(np.equal(tokens, "|"), 0, -30)), dtype=np.float32)
        best = decoder.decode(ended.ctypes.data, *ended.shape)[0]
        return [words[at] for at in best.words if at >= 0]

    return decode


def main() -> None:
    peers = {peer.__name__: peer for peer in (pyctcdecode, flashlight)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=peers)
    for name in "emissions", "tokens", "lm", "words":
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    column = json.loads(given.tokens.read_text("utf-8"))
    tokens = [token.lower() for token in sorted(column, key=column.get)]
    decode = peers[given.peer](tokens, str(given.lm), given.words.read_text("utf-8").split())
    for key, ln_prob in np.load(given.emissions).items():
        print(key, *decode(ln_prob.astype(np.float32)))


if __name__ == "__main__":
    main()
