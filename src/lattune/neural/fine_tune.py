"""Training a pretrained LM a little further, on the sources."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch

from lattune.errors import InputError
from lattune.io.atomic import staged
from lattune.neural.hub import quietly
from lattune.neural.model import load_network, window_of
from lattune.neural.spelling import Speller
from lattune.ngram.corpus import Corpus
from lattune.ngram.vocabulary import BOS_ID, EOS_ID
from lattune.progress import counting

_PASSAGES, _PASSAGE_TOKENS = 2, 256  # per step
_RATE, _WARM_UP = 1e-4, 0.1  # the rate rises for this share of the steps, and then falls to 0


def fine_tune(
    name: str, texts: Sequence[Corpus], steps: int, out: Path, *, seed: int, threads: int
) -> None:
    """`out` appears whole, as a folder that transformers loads. The embeddings stay as they are."""
    network, tokenizer = load_network(name)
    torch.set_num_threads(threads)
    speller = Speller(lambda text: tokenizer.encode(text, add_special_tokens=False))
    first = tokenizer.eos_token_id if tokenizer.bos_token_id is None else tokenizer.bos_token_id
    size = min(_PASSAGE_TOKENS, window_of(network)) - 1
    random = np.random.default_rng(seed)
    streams = [_passages(text, speller, size, random) for text in texts]
    network.get_input_embeddings().requires_grad_(False)
    weights = [one for one in network.parameters() if one.requires_grad]
    optimiser = torch.optim.AdamW(weights, weight_decay=0, fused=True)
    with counting("Fine-tuning", steps) as advance:
        for step in range(steps):
            share = min((step + 1) / (_WARM_UP * steps + 1), 1 - step / steps)
            optimiser.param_groups[0]["lr"] = _RATE * share
            for turn in range(step * _PASSAGES, (step + 1) * _PASSAGES):  # the texts take turns
                tokens = torch.tensor(
                    [first, *next(streams[turn % len(texts)])], device=network.device
                )
                logits = network(tokens[None, :-1], use_cache=False).logits[0]
                torch.nn.functional.cross_entropy(logits, tokens[1:]).backward()
            torch.nn.utils.clip_grad_norm_(weights, 1.0)
            optimiser.step()
            optimiser.zero_grad()
            advance()
    try:
        with staged(out) as partial, quietly():
            network.save_pretrained(partial)
            tokenizer.save_pretrained(partial)
            os.replace(partial, out)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror or error}") from None


def _passages(
    text: Corpus, speller: Speller, size: int, random: np.random.Generator
) -> Iterator[list[int]]:
    """Runs of sentences from random places, spelled as hypotheses will be."""
    begins, ends = (np.flatnonzero(text.tokens == mark) for mark in (BOS_ID, EOS_ID))
    while True:
        tokens, first = list[int](), int(random.integers(len(begins)))
        for at in range(first, len(begins)):
            ids = text.tokens[begins[at] + 1 : ends[at]].tolist()
            tokens += speller.sentence([text.vocabulary.words[i] for i in ids if i > EOS_ID])
            if len(tokens) >= size:
                break
        yield tokens[:size] or list(speller.end)
