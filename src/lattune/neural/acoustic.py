"""Any CTC acoustic model that transformers loads, over audio of any length."""

from collections.abc import Iterator

import numpy as np
import torch
from transformers import AutoFeatureExtractor, AutoModelForCTC, AutoTokenizer

from lattune.arrays import Singles
from lattune.formats.speech.audio import Sound
from lattune.neural.hub import best_device, loading

_WHOLE_S = 30  # longer audio is heard in windows
_WINDOW_S, _CONTEXT_S = 20, 1.5
_LEAST_S = 0.2  # shorter audio is padded, since the first layers need some


class AcousticModel:
    def __init__(self, name: str, threads: int) -> None:
        with loading(name, "a CTC acoustic model"):
            network = AutoModelForCTC.from_pretrained(name, trust_remote_code=False)
            self._features = AutoFeatureExtractor.from_pretrained(name, trust_remote_code=False)
            tokenizer = AutoTokenizer.from_pretrained(name, trust_remote_code=False)
        self._network, self._threads = network.to(best_device()).float(), threads
        self._rate_hz = int(self._features.sampling_rate)
        hop = getattr(network.config, "inputs_to_logits_ratio", 0)
        sizes = [self._rate_hz * 24 // 25 * k for k in ((1,) if hop > 1 else (1, 2))]
        logits = [self._logits(np.zeros(size, np.float32)) for size in sizes]
        if hop <= 1:
            hop = sizes[0] / (len(logits[1]) - len(logits[0]))
        self.frame_shift_s: float = hop / self._rate_hz
        delimiter, columns = getattr(tokenizer, "word_delimiter_token", None), logits[0].shape[1]
        token_of = {number: token for token, number in tokenizer.get_vocab().items()}
        token_of.pop(network.config.pad_token_id, None)
        names = (token_of.get(column, "<pad>") for column in range(columns))
        self.tokens = ["|" if token == delimiter else token for token in names]

    @torch.inference_mode()
    def _logits(self, samples: Singles) -> Singles:
        torch.set_num_threads(self._threads)
        samples = np.pad(samples, (0, max(0, round(_LEAST_S * self._rate_hz) - len(samples))))
        inputs = self._features(samples, sampling_rate=self._rate_hz, return_tensors="pt")
        return self._network(**inputs.to(self._network.device)).logits[0].cpu().numpy()

    def frames(
        self, sound: Sound, begin_s: float, end_s: float, channel: int | None
    ) -> Iterator[Singles]:
        """The logits, a window at a time."""
        shift_s = self.frame_shift_s
        total, context = round((end_s - begin_s) / shift_s), round(_CONTEXT_S / shift_s)
        window = max(1, total if end_s - begin_s <= _WHOLE_S else round(_WINDOW_S / shift_s))
        for first in range(0, total, window):
            lead = min(context, first)
            from_s, to_s = (
                begin_s + at * shift_s for at in (first - lead, first + window + context)
            )
            samples = sound.samples(from_s, min(end_s, to_s), self._rate_hz, channel)
            yield self._logits(samples)[lead : lead + min(window, total - first)]
