"""What a transcript file is, told from its content, its name and its partner."""

import logging
import re
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import islice
from pathlib import PurePath

from lattune.errors import InputError, some
from lattune.io.files import PathLike, split_fields, suffix_of

log = logging.getLogger(__name__)

FORMATS = ("text", "lines", "trn", "stm", "ctm", "srt", "vtt", "whisper", "nemo", "recogs")
_OF_ONE_RECORDING = ("srt", "vtt", "whisper")
_SAMPLED_LINES = 200

CTM_MARKS = {"<ALT_BEGIN>": "{", "<ALT>": "/", "<ALT_END>": "}"}
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d\d?)?"
_SECONDS = re.compile(_NUMBER)
_CONFIDENCE = re.compile(rf"{_NUMBER}\d?|[-+]?(inf(inity)?|nan)|na|\*", re.IGNORECASE)
_TRN_ID = re.compile(rf"\(([^() ]+)(?: ({_NUMBER}))?\)")
_CHANNEL = re.compile(r"[A-Za-z0-9]")
RECOGS_LINE = re.compile(r"(?:(\S+?):\s+)?(ref|hyp|timestamp_ref|timestamp_hyp)=(.*)")
_CUE_TIMES = re.compile(r"^[ \t]*\d+:[\d:.,]+[ \t]*-->", re.MULTILINE)
_JSON = re.compile(r'\s*(?:\[\s*)*\{\s*["}]|\s*\[\s*(?:\[\s*)*(?:"[^"\n]*"\s*[,\]]|\]\s*\Z)')

_TO_TEXT = "write it as lines of `utterance-id words`"
_COLUMN = (
    r"\"?(?:\w+[_ ])?(?:id|utt|utterance|key|path|file|filename|wav|audio|start|end|duration"
    r"|speaker|text|transcript|transcription|sentence|wrd|token|ref|reference|hyp|hypothesis)\"?"
)
_TABLE = "a table (CSV or TSV)"
# Each is looked for at the start of the file.
_FOREIGN = {
    r"#!MLF!#": "an HTK master label file (MLF)",
    r'File type = "ooTextFile': "a Praat TextGrid",
    r"<\?xml|<!doctype|<(?:html|tt|Trans|ANNOTATION_DOCUMENT|SYSTEM)[ >]": "XML, SGML or HTML",
    r"\[Script Info\]": "SubStation subtitles (ASS)",
    r"\d+:\d\d:\d\d\.\d+,\d+:\d\d:\d\d\.\d+\n": "SubViewer subtitles (SBV)",
    r"\{\d+\}\{\d+\}": "MicroDVD subtitles",
    r"\[\d+:[\d:.,]+ *--> ": "what Whisper prints, not the JSON or subtitles that it writes",
    r"(?:\[[a-z]+:.*\]\n+)*\[\d+:\d\d[\d:.]*\]": "text with time stamps (LRC)",
    r"@(?:UTF8|Begin)\n": "a CHAT transcript",
    r"(?:;;.*\n)*(?:SPEAKER|SPKR-INFO|LEXEME)\s.*<NA>": "RTTM",
    r"(?:.*\n){0,20}\\data\\\s+ngram ": "an ARPA model",
    r"(?:#.*\n)*VERSION=[\d.]+\s": "an SLF lattice",
    r"\S+ *\n0\s+\d+\s+\S+\s+[-\d.e]+,[-\d.e]+,": "a Kaldi archive of lattices",
    r"<eps>\s+0\n": "a symbol table",
    r"\S+\s+(?:\S+\.(?:wav|flac|sph|mp3)|(?:sox|sph2pipe|flac|ffmpeg) .*\|)\s*\n": "a wav.scp",
    rf"(?:[\w\"]*[,;|])?{_COLUMN}(?:[,;|]\w*)*?[,;|] ?{_COLUMN}(?:[,;|][\w\"]*)*\n": _TABLE,
    rf"{_COLUMN}(?:\t\w+)*?\t{_COLUMN}(?:\t\w+)*\n": _TABLE,
}
_FIRST_CELL = re.compile(r"[^,;|]*[\d_/][^,;|]*[,;|](?!\d{3}\b)\S")
_LIKE_ID = re.compile(r"[^\W\d].*\d|\d.*[^\W\d].*\d|_|\d-\d|\d[-.][^\W\d].*[-.]|/")
_OPENERS = re.compile(
    "the|an|and|but|so|i|it|he|she|we|you|they|this|that|there|what|how|why|when|who|if|in|on|to|"
    "of|for|is|do|my|yes|no|yeah|well|okay|oh|now|hello|hi|please|thank|good|let|can",
    re.IGNORECASE,
)


def _is_seconds(field: str) -> bool:
    return _SECONDS.fullmatch(field) is not None


def fits_stm(fields: list[str]) -> bool:
    return len(fields) >= 5 and _is_seconds(fields[3]) and _is_seconds(fields[4])


def fits_ctm(fields: list[str]) -> bool:
    """After the confidence, a line may give a type and a speaker."""
    return (
        5 <= len(fields) <= 8
        and (fields[4].upper() in CTM_MARKS or (_is_seconds(fields[2]) and _is_seconds(fields[3])))
        and (len(fields) == 5 or bool(_CONFIDENCE.fullmatch(fields[5])))
    )


def trn_parts(fields: list[str]) -> tuple[list[str], str, str | None] | None:
    """The words, id and score of `words (id)`, or of Sphinx's `words (id score)`."""
    words, bracket, rest = " ".join(fields).rpartition("(")
    found = _TRN_ID.fullmatch(bracket + rest)
    return (split_fields(words), found[1], found[2]) if found else None


_FITS = {"stm": fits_stm, "ctm": fits_ctm, "trn": lambda fields: bool(trn_parts(fields))}


def stems_of(name: PathLike) -> list[str]:
    """What a file may be named after, the shortest last: talk.en.vtt gives talk.en and talk."""
    parts = PurePath(name).name.split(".")
    return [".".join(parts[:count]) for count in range(max(1, len(parts) - 1), 0, -1)]


class Candidate:
    """A file whose format is to be decided. `stated` is what the user gave to `flag`."""

    def __init__(self, name: str, lines: Iterable[str], stated: str | None, flag: str) -> None:
        if stated is not None and stated not in FORMATS:
            raise InputError(f"{flag}: there is no format `{stated}`; choose {', '.join(FORMATS)}")
        self.name, self.stated, self.flag = name, stated, flag
        self._lines = [*islice((ln for ln in lines if ln.strip()), 10 * _SAMPLED_LINES)]
        said = (line for line in self._lines if not line.lstrip().startswith(";;"))
        self._rows = list(map(split_fields, islice(said, _SAMPLED_LINES)))
        self._firsts = [fields[0] for fields in self._rows]

    @cached_property
    def forms(self) -> list[str]:
        """Those that its content and its name allow."""
        if self.stated:
            return [self.stated]
        if form := self._by_signature():
            return [form]
        # As in ref.stm, stm and dev.ctm.filt.
        named = [part for part in PurePath(self.name).name.lower().split(".") if part in _FITS][-1:]
        if not self._rows:
            return named or ["text", "ctm"]
        # Most lines decide, so that a damaged one is reported and does not change the format.
        share = {form: sum(map(fits, self._rows)) for form, fits in _FITS.items()}
        if named and 2 * share[named[0]] > len(self._rows):
            return named
        refuse_segments((fields[1:] for fields in self._rows), self.name)
        forms = self._by_shape(share)
        if forms == ["text"]:
            self._refuse_table()
        return forms

    def _by_signature(self) -> str | None:
        head = "".join(line[:1000].strip() + "\n" for line in self._lines[:_SAMPLED_LINES])
        if head.startswith("WEBVTT"):
            return "vtt"
        if _JSON.match(head) or (self._rows and suffix_of(self.name) in (".json", ".jsonl")):
            return "nemo" if '"audio_filepath"' in "".join(self._lines[:20]) else "whisper"
        for pattern, kind in _FOREIGN.items():
            if re.match(pattern, head, re.IGNORECASE):
                raise self._refusal(kind)
        if _CUE_TIMES.search(head):
            return "srt"
        recogs = sum(bool(RECOGS_LINE.match(line.strip())) for line in self._lines)
        return "recogs" if 2 * recogs > len(self._lines) else None

    def _refusal(self, kind: str) -> InputError:
        return InputError(
            f"{self.name}: is {kind}, which cannot be scored; {_TO_TEXT}, or if it is that "
            f"already, give {self.flag} text"
        )

    def _by_shape(self, share: dict[str, int]) -> list[str]:
        rows, distinct = self._rows, len(set(self._firsts)) == len(self._rows)
        # Kaldi text may have numbers where times would be, but no fractions and no channels.
        if distinct and not any("." in field for fields in rows for field in fields[2:5]):
            timed = [form for form in ("stm", "ctm") if share[form] == len(rows)]
            if timed and all(
                _CHANNEL.fullmatch(fields[1]) and not all(map(_is_seconds, fields[1:]))
                for fields in rows
            ):
                return [*timed, "text"]
            share = {"trn": share["trn"]}
        best = max(share.values())
        if 2 * best <= len(rows):
            return ["text"]
        forms = [form for form, fitting in share.items() if fitting == best]
        if forms == ["trn"] and distinct and all(re.match(r"[^(]*\d", f) for f in self._firsts):
            forms.append("text")
        return forms

    def _refuse_table(self) -> None:
        """One with no header."""
        if suffix_of(self.name) in (".csv", ".psv"):
            cells = sum(bool(re.search("[,;|]", first)) for first in self._firsts)
        else:
            cells = sum(bool(_FIRST_CELL.match(first[:300])) for first in self._firsts)
        columns = [line.strip().split("\t") for line in self._lines]
        is_wide = len({len(row) for row in columns}) == 1 and sum(map(bool, columns[0])) > 2
        if cells > 0.9 * len(self._rows) or (is_wide and any(" " in "".join(r) for r in columns)):
            raise self._refusal(_TABLE)

    def ids(self, form: str) -> set[str]:
        if form == "trn":
            return {parts[1] for parts in map(trn_parts, self._rows) if parts}
        return set(stems_of(self.name) if form in _OF_ONE_RECORDING else self._firsts)

    def decided(self, partners: Collection[str], ids: Collection[str]) -> str:
        """Given the formats of those partners that are certain, and their ids."""
        forms = self.forms
        if not self._rows and len(forms) > 1:
            return "ctm" if "stm" in partners else "text"
        if len(forms) > 1:
            if "trn" in forms:
                forms = [form for form in forms if not self.ids(form).isdisjoint(ids)] or forms
            elif {"stm", "ctm"} & {*partners}:
                wanted = "stm" if self.flag == "--ref-format" else "ctm"
                forms = [wanted] if wanted in forms else [form for form in forms if form != "text"]
        if len(forms) > 1:
            raise self._question(forms)
        if forms == ["text"] and not self.stated and self._rows:
            return self._text_or_lines(partners, ids)
        return forms[0]

    def _question(self, forms: Sequence[str]) -> InputError:
        return InputError(f"{self.name}: could be {' or '.join(forms)}; say which with {self.flag}")

    def _text_or_lines(self, partners: Collection[str], ids: Collection[str]) -> str:
        like_ids = sum(bool(_LIKE_ID.search(first[:300])) for first in self._firsts)
        if 2 * like_ids > len(self._rows):
            return "text"
        # No id of a partner will show up a first word that was taken for one.
        if {"lines", *_OF_ONE_RECORDING} & {*partners}:
            if "lines" not in partners and not self.ids("text").isdisjoint(ids):
                return "text"
            if self._starts_with_words() or ("lines" in partners and not self._is_numbered()):
                return "lines"
            raise self._question(["text, `utterance-id words`,", "lines with no ids"])
        if self._starts_with_words():
            log.warning(
                "%s: the first word of each line (%s) is taken as its id and is not scored; "
                "if the lines have no ids, give %s lines",
                *(self.name, some((first[:20] for first in self._firsts), 3), self.flag),
            )
        return "text"

    def _is_numbered(self) -> bool:
        return all(map(str.isdecimal, self._firsts))

    def _starts_with_words(self) -> bool:
        firsts, later = self._firsts, {word for fields in self._rows for word in fields[1:]}
        if self._is_numbered() or (all(len(f) == 1 for f in firsts) and firsts != ["I"]):
            return False
        plain = sum(
            bool(_OPENERS.fullmatch(first.partition("'")[0]))
            or first.lower() in later
            or first[-1] in ",.?!"
            or not first.isascii()
            for first in firsts
        )
        return len(firsts) > 2 or 2 * plain >= len(firsts)


def transcript_forms(files: Sequence[Candidate], ids: Collection[str] = ()) -> list[str]:
    """The format of each of the files that are scored together. `ids` are of sides in memory."""
    forms, sure = [], {one: one.forms[0] for one in files if len(one.forms) == 1}
    for file in files:
        certain = {one: form for one, form in sure.items() if one is not file}
        known = {*ids}.union(*(one.ids(form) for one, form in certain.items()))
        forms.append(file.decided(certain.values(), known))
    return forms


def refuse_segments(rows: Iterable[Sequence[str]], path: PathLike) -> None:
    """Refuses transcripts whose words are all `recording begin end`, with or without a channel."""
    first = [
        row[:3]
        if len(row) == 4 and row[0][1:] and "." in row[2] and _CHANNEL.fullmatch(row[3])
        else row
        for row in islice(rows, _SAMPLED_LINES)
    ]
    try:
        times = [(float(begin), float(end)) for _, begin, end in first]
    except ValueError:
        return
    # Kaldi text of word numbers has neither fractions nor names.
    if all(begin < end or end == -1 for begin, end in times) and any(
        "." in end or (len(first) >= 10 and not recording.isdecimal())
        for recording, _, end in first
    ):
        raise InputError(
            f"{path}: is a segments file, with times and no words; give transcripts, "
            "`utterance-id words`, such as the data folder's `text`"
        )
