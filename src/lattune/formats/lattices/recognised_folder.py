"""The folder that `recognize` writes, which is a whole first pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from lattune.errors import InputError
from lattune.io.specifiers import Archive
from lattune.io.stored_json import read_json, write_json

RECORD, LATTICES, WORDS, LM, HYP = "first-pass.json", "lat.1.gz", "words.txt", "lm.ltm", "hyp.txt"
SEGMENTS, WAV_SCP, EMISSIONS, TOKENS = "segments", "wav.scp", "emissions.npz", "tokens.json"
FILES = RECORD, LATTICES, WORDS, LM, HYP, SEGMENTS, WAV_SCP, EMISSIONS, TOKENS
_KIND, _VERSION = "first-pass", 1


@dataclass(frozen=True)
class RecognisedFolder:
    path: Path
    lmwt: float
    penalty: float
    frame_shift_s: float
    has_lectures: bool  # whether its recordings are lectures, not single utterances
    spelled_words: tuple[str, ...]  # those of its LM that came from the speech, not from a text

    @classmethod
    def at(cls, folder: Path) -> "RecognisedFolder | None":
        if not (record := folder / RECORD).is_file():
            return None
        stored = read_json(record, _KIND, _VERSION)
        numbers = [stored.get(name) for name in ("lmwt", "penalty", "frame_shift_s")]
        if not all(type(x) in (int, float) and abs(x or 0) < 1e30 for x in numbers):
            raise InputError(f"{record}: lmwt, penalty and frame_shift_s must be numbers")
        lmwt, penalty, shift_s = (float(x or 0) for x in numbers)
        if shift_s <= 0:
            raise InputError(f"{record}: frame_shift_s is {shift_s:g}; it must be above 0")
        if (has_lectures := stored.get("has_lectures", False)) not in (True, False):
            raise InputError(f"{record}: has_lectures must be true or false, without quotes")
        spelled = stored.get("spelled_words", [])
        if not isinstance(spelled, list) or not all(isinstance(word, str) for word in spelled):
            raise InputError(f"{record}: spelled_words must be a list of words")
        return cls(folder, lmwt, penalty, shift_s, bool(has_lectures), tuple(spelled))

    @classmethod
    def holding(cls, archives: Sequence[Archive]) -> "RecognisedFolder | None":
        paths = [Path(one.name) for one in archives if one.can_be_reread]
        found = [cls.at(path.parent) for path in paths if path.name == LATTICES]
        if (first := next(filter(None, found), None)) and len(archives) > 1:
            raise InputError(
                f"{first.path}: has its own words and LM, so it cannot be read with other "
                "lattices; take it alone, or recognise all the recordings in one command"
            )
        return first

    def save(self, **more: object) -> None:
        own = {name: value for name, value in vars(self).items() if name != "path"}
        write_json(self.path / RECORD, _KIND, _VERSION, own | more)
