"""Lattices from PocketSphinx, one for each clip, whose name is the utterance's id."""

import argparse
from pathlib import Path

import soundfile
from pocketsphinx import Config, Decoder
from scipy.signal import resample_poly

RATE_HZ = 16_000


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--lm", default=Config()["lm"], help="by default, its English one")
    given = parser.parse_args(arguments)
    decoder = Decoder(lm=given.lm, loglevel="FATAL")
    given.out.mkdir(parents=True, exist_ok=True)
    for clip in given.clips:
        samples, rate_hz = soundfile.read(clip, always_2d=True)
        samples = resample_poly(samples.mean(1), RATE_HZ, rate_hz).clip(-1, 1)
        decoder.start_utt()
        decoder.process_raw((samples * 32767).astype("<i2").tobytes(), full_utt=True)
        decoder.end_utt()
        decoder.get_lattice().write_htk(str(given.out / f"{clip.stem}.lat"))
    print(f"Give lattune {given.out} --old-lm {given.lm}")


if __name__ == "__main__":
    main()
