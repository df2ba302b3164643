"""Telling a document with mark-up from plain text."""

import re

SNIFFED_CHARACTERS = 1 << 13
TIMING = re.compile(r"^[ \t]*[0-9:]+:[0-9]+(?:[.,][0-9]+)?[ \t]*-->.*$", re.MULTILINE)

_HTML = re.compile(r"\s*(?:<\?xml|<!doctype html|<(?:html|head|body)\b)", re.IGNORECASE)
_TAGS = re.compile(r"</(?:p|div|h[1-6]|li)>", re.IGNORECASE)
_MARKDOWN = re.compile(r"^(?:#{1,6} \S|```)", re.MULTILINE)


def markup_of(head: str, suffix: str) -> str | None:
    """markdown, html, vtt or srt, given a text's first characters and its file's suffix."""
    if suffix in (".md", ".markdown", ".mdx", ".rmd", ".qmd"):
        return "markdown"
    if _HTML.match(head) or suffix in (".html", ".htm", ".xhtml"):
        return "html"
    if head.lstrip().startswith("WEBVTT"):
        return "vtt"
    if TIMING.search(head) or (suffix in (".srt", ".vtt") and head.strip()):
        return "srt"
    if _MARKDOWN.search(head):
        return "markdown"
    return "html" if _TAGS.search(head) else None
