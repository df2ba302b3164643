"""A reference in any format, for the commands whose hypotheses come from lattices."""

from collections.abc import Mapping

from lattune.api.scoring.utterances import by_name
from lattune.formats.transcripts.any_format import read_side
from lattune.formats.transcripts.kaldi_data import transcripts_of
from lattune.io.files import PathLike
from lattune.scoring.alignment import Transcripts


def read_reference(
    given: PathLike | Transcripts, *, form: str | None = None, segments: PathLike | None = None
) -> Transcripts:
    """The words under each utterance's id, or under a recording's where the file has no finer."""
    if isinstance(given, Mapping):
        return transcripts_of(given)
    return by_name(read_side(given, form, "--ref-format"))
