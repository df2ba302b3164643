"""N-best lists from Whisper: whisper_lists.py MODEL CLIP... > lists.jsonl

Each clip is at most 30 seconds long, and its name is the utterance's id.
"""

import json
import sys
from pathlib import Path

import soundfile
import transformers
from scipy.signal import resample_poly

RATE_HZ, BEAMS = 16_000, 12
START = "<|startoftranscript|><|en|><|transcribe|><|notimestamps|>"


def main(name: str, *clips: str) -> None:
    processor = transformers.WhisperProcessor.from_pretrained(name)
    model = transformers.WhisperForConditionalGeneration.from_pretrained(name)
    start = processor.tokenizer(START, add_special_tokens=False, return_tensors="pt").input_ids
    for clip in clips:
        samples, rate_hz = soundfile.read(clip, always_2d=True)
        if len(samples) > 30 * rate_hz:
            sys.exit(f"{clip}: is over 30 seconds long; cut it into utterances")
        samples = resample_poly(samples.mean(1), RATE_HZ, rate_hz)
        # Whisper's own generate often returns copies of one hypothesis.
        found = transformers.GenerationMixin.generate(
            model,
            processor(samples, sampling_rate=RATE_HZ, return_tensors="pt").input_features,
            decoder_input_ids=start,
            num_beams=BEAMS,
            num_return_sequences=BEAMS,
            return_dict_in_generate=True,
            output_scores=True,
        )
        # It ranks by score per token, and lattune needs the sum.
        scores = (found.sequences_scores * (found.beam_indices >= 0).sum(1)).tolist()
        texts = processor.batch_decode(
            found.sequences, skip_special_tokens=True, clean_up_tokenization_spaces=False
        )
        entries = [
            {"text": text.strip(), "score": round(score, 3)}
            for text, score in zip(texts, scores, strict=True)
        ]
        print(json.dumps({"id": Path(clip).stem, "hypotheses": entries}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
