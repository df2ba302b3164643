"""Any causal LM that transformers loads, in the fastest precision that it bears."""

import inspect
import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor
from transformers import AutoModelForCausalLM, AutoTokenizer

from lattune.arrays import Floats, Indices
from lattune.errors import InputError
from lattune.neural.hub import best_device, loading
from lattune.neural.int8 import quantise
from lattune.neural.tree import ROOT, TokenTree, new_cache

log = logging.getLogger(__name__)

_CONTEXT_TOKENS = 768  # at most; when they run out, the later half is kept
_FLAT_CONTEXT_TOKENS = 48  # without a tree, each hypothesis pays for them
_MOST_ERROR_NATS = 0.12  # per token, of a lower precision
_LEAST_WIDTH = 256  # of a model that gains from it
# Model-written. The first sets the ranges of int8, and the second checks them.
_SAMPLES = (
    " so today we will look at how a small change in the price of grain reached every house in the"
    " valley. I think you'll see that nobody had planned it, and Mary said as much when she wrote"
    " to her brother in London. the second quarter was better than we expected. now take the first"
    " element of the list and call the function again.",
    " when the rain stopped they walked down to the harbour and asked whether any boat would leave"
    " that night. our costs rose by about three percent. what does this expression return",
)


def load_network(name: str) -> tuple[Any, Any]:
    """A model in 32-bit floats, and its tokenizer."""
    with loading(name, "a causal language model"):
        network = AutoModelForCausalLM.from_pretrained(
            name, trust_remote_code=False, use_safetensors=True, dtype=torch.float32
        )
        tokenizer = AutoTokenizer.from_pretrained(name, trust_remote_code=False)
    if len(tokenizer.encode(_SAMPLES[1])) < len(_SAMPLES[1].split()):
        raise InputError(f"{name}: has no tokenizer; save that beside the model")
    return network.to(best_device()), tokenizer


def window_of(network: Any) -> int:
    """The tokens that every layer can see at once."""
    config = network.config.get_text_config()
    names = "max_position_embeddings", "max_seq_len", "sliding_window", "attention_chunk_size"
    sizes = (getattr(config, name, None) for name in names)
    return min((size for size in sizes if isinstance(size, int) and size > 0), default=2048)


class CausalLm:
    """Threads may share one, each with its own `TokenTree`."""

    @torch.inference_mode()
    def __init__(self, name: str, threads: int = 1, *, exact: bool = False) -> None:
        """With `exact`, it stays in 32-bit floats."""
        self.name, self.precision = name, "float32"
        self.network, self.tokenizer = load_network(name)
        self.window_tokens = window_of(self.network)
        ends = self.tokenizer.bos_token_id, self.tokenizer.eos_token_id
        if (first := next((token for token in ends if token is not None), None)) is None:
            raise InputError(
                f"{name}: has no token to begin a text; give a causal LM such as GPT-2"
            )
        self.first_token: int = first
        keywords = inspect.signature(self.network.forward).parameters
        self._picks_rows = "logits_to_keep" in keywords
        self.cache_keyword = "cache" if "cache" in keywords else "past_key_values"
        self._users, self._lock = 0, threading.Lock()
        self.threads = threads
        self.root_cache: list[tuple[Tensor, Tensor]] = []
        texts = [first], [first, *self.encode(_SAMPLES[0])[:3]]
        alone, followed = (self.logits(tokens, np.arange(1))[0] for tokens in texts)
        if not torch.allclose(alone, followed, atol=1e-2, rtol=1e-3):
            raise InputError(f"{name}: looks ahead, as BERT does; give a causal LM such as GPT-2")
        self.root_costs = -alone.log_softmax(-1).cpu().numpy()
        self.takes_trees = self._try_trees()
        most = _CONTEXT_TOKENS if self.takes_trees else _FLAT_CONTEXT_TOKENS
        self.context_tokens = min(most, self.window_tokens * 3 // 4)
        if not self.takes_trees:
            log.info(f"{name}: takes no tree mask, so it is slower and sees less context")
        elif not exact and self.network.get_input_embeddings().embedding_dim >= _LEAST_WIDTH:
            self._lower_precision()

    def encode(self, text: str) -> list[int]:
        return list(self.tokenizer.encode(text, add_special_tokens=False, verbose=False))

    def logits(
        self,
        tokens: Sequence[int],
        rows: Indices,
        cache: Any = None,
        positions: Sequence[int] = (),
        sees: Any = None,
    ) -> Tensor:
        """After the tokens at `rows`. `sees` masks the cached tokens and then the new ones."""
        network, options = self.network, dict[str, Any](use_cache=cache is not None)
        device = network.device
        if cache is not None:
            hidden = torch.from_numpy(sees == 0).to(device)
            mask = hidden.to(network.dtype) * torch.finfo(network.dtype).min
            options |= {self.cache_keyword: cache, "attention_mask": mask[None, None]}
            options["position_ids"] = torch.tensor([positions], device=device)
        kept = torch.from_numpy(rows if len(rows) else np.zeros(1, np.int64)).to(device)
        if self._picks_rows:
            options["logits_to_keep"] = kept
        torch.set_num_threads(max(1, self.threads // max(1, self._users)))
        logits: Tensor = network(torch.tensor([tokens], device=device), **options).logits[0]
        return logits if self._picks_rows else logits[kept]

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """The threads that are within this block share the cores."""
        with self._lock:
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1

    def token_costs(self, texts: Sequence[Sequence[int]]) -> list[Floats]:
        """-ln p of each token of some texts that fit the window."""
        tree = TokenTree(self)
        for tokens in texts:
            node = ROOT
            for at, token in enumerate(tokens):
                node = tree.after(node, tokens[max(at - 1, 0) : at])
                tree.ask(node, np.array([token]))
        return np.split(tree.answers(), np.cumsum(list(map(len, texts)))[:-1])

    def long_text_costs(self, tokens: Sequence[int]) -> Floats:
        """Past the window, each token follows at least half a window."""
        room = self.window_tokens
        costs = self.token_costs([tokens[:room]])
        for begin in range(room, len(tokens), room // 2):
            part = tokens[begin - room // 2 : begin + room // 2]
            costs.append(self.token_costs([part])[0][room // 2 :])
        return np.concatenate(costs)

    def sentence(self, words: Sequence[str]) -> tuple[list[int], list[int]]:
        """Its tokens with the end of text, and where each word, the end and the rest begin."""
        encoded = self.tokenizer(
            " ".join(words), add_special_tokens=False, return_offsets_mapping=True, verbose=False
        )
        word_ends = np.cumsum([len(word) + 1 for word in words]) - 1
        token_ends = [end for _, end in encoded["offset_mapping"]]
        bounds = [0, *np.searchsorted(token_ends, word_ends, "right").tolist(), len(token_ends) + 1]
        last = self.tokenizer.eos_token_id
        return [*encoded["input_ids"], self.first_token if last is None else last], bounds

    def _try_trees(self) -> bool:
        """Whether a mask gives what separate texts do. Under ALiBi, for one, it does not."""
        a, b = (self.encode(text)[:5] for text in _SAMPLES)
        texts, self.takes_trees = [a, a[:1] + b], False
        apart, self.takes_trees = np.concatenate(self.token_costs(texts)), True
        try:
            cache = new_cache()
            self.logits([self.first_token], np.arange(1), cache, [0], np.ones((1, 1)))
            self.root_cache = [(one.keys.clone(), one.values.clone()) for one in cache.layers]
            together = np.concatenate(self.token_costs(texts))
        except Exception:  # each architecture refuses in its own way
            together = np.full_like(apart, np.nan)
        is_local = hasattr(self.network.config, "window_size")  # too wide to show in this test
        if is_local or not np.allclose(together, apart, atol=2e-4, rtol=2e-5):
            self.root_cache = []
            return False
        return True

    def _lower_precision(self) -> None:
        """Keeps int8 only if it is nearly exact on a sample."""
        ranges, sample = (self.encode(text)[: self.window_tokens - 1] for text in _SAMPLES)
        exact, network = self.token_costs([sample])[0], self.network

        def is_close() -> bool:
            return bool(np.abs(self.token_costs([sample])[0] - exact).mean() < _MOST_ERROR_NATS)

        # A GPU is fast enough as it is, and bfloat16 rounds GPT-2's large logits too coarsely.
        if network.device.type == "cpu" and torch.backends.cpu.get_cpu_capability()[:3] == "AVX":
            layers = {}
            try:
                layers = quantise(network, lambda: self.token_costs([ranges]))
                if is_close():
                    self.precision = "int8"
                    return
            except (RuntimeError, AttributeError, TypeError):  # this torch or this model will not
                pass
            for name, layer in layers.items():
                network.set_submodule(name, layer)
