"""Time scoring against jiwer, in process and by CPU time: python tools/bench_scoring.py DATA"""

import random
import resource
import sys
import time
import timeit
from functools import partial
from pathlib import Path

import jiwer

from lattune.api.scoring.score import wer
from lattune.formats.transcripts.kaldi_data import read_transcripts


def report(name, reference, hypothesis, runs):
    said, heard = ({k: " ".join(side[k]) for k in reference} for side in (reference, hypothesis))
    jobs = [partial(wer, said, heard, align=rule) for rule in ("kaldi", "sclite")]
    jobs.append(partial(jiwer.process_words, list(said.values()), list(heard.values())))
    # Taking turns spreads the machine's other load over all three.
    rounds = [
        [timeit.timeit(job, timer=time.process_time, number=1) for job in jobs] for _ in range(runs)
    ]
    kaldi, sclite, peer = (1000 * min(seconds) for seconds in zip(*rounds, strict=True))
    print(
        f"{name:32} kaldi {kaldi:4.0f} ms  sclite {sclite:4.0f} ms  jiwer {peer:4.0f} ms  "
        f"kaldi/jiwer {kaldi / peer:.2f}"
    )


def main(data):
    rng = random.Random(0)
    vocabulary = [f"w{n}" for n in range(5000)]
    words = rng.choices(vocabulary, k=30_000)
    for share in (0.2, 1):
        heard = [rng.choice(vocabulary) if rng.random() < share else word for word in words]
        report(f"30,000 words, {share:.0%} replaced", {"u": words}, {"u": heard}, 3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"peak memory so far, jiwer included: {peak >> (20 if sys.platform == 'darwin' else 10)} MB"
    )
    for name, system in (("librispeech-test-clean", "b1"), ("earnings21-longform", "google")):
        files = [data / "public/scoring" / name / f"{stem}.txt" for stem in ("ref", system)]
        report(f"{name} {system}", *map(read_transcripts, files), 15)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__))
