"""A reference in any format, for the commands whose hypotheses come from lattices."""

from collections.abc import Mapping

from lattune.api.scoring.layout import Layout
from lattune.api.scoring.utterances import paired
from lattune.errors import InputError
from lattune.formats.transcripts.any_format import Side, read_sides
from lattune.formats.transcripts.kaldi_data import transcripts_of
from lattune.io.files import PathLike
from lattune.scoring.alignment import Transcripts


def read_reference(
    given: PathLike | Transcripts, *, form: str | None = None, segments: PathLike | None = None
) -> Transcripts:
    """The words under each utterance's id, or under a recording's where the file has no finer."""
    if isinstance(given, Mapping):
        return transcripts_of(given)
    (side,) = read_sides(given, {}, form)
    if side.keys == "ids" and side.utterances is not None:
        return side.utterances
    layout, partners = Layout(segments), []
    if side.keys == "lines":
        if not layout.segments:
            raise InputError(
                f"{side.name}: has no ids; give --segments, whose utterances its lines then "
                "follow by recording and time, or start each line with its id"
            )
        partners = [Side(str(segments), dict.fromkeys(layout.segments, ()))]
    return paired(side, partners, layout).said
