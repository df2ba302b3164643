"""HTML and XHTML, and Markdown by way of them."""

import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

from lattune.normalization.passages import Passage

if TYPE_CHECKING:
    from bs4 import Tag

_DROPPED = re.compile(
    "title|script|style|template|noscript|nav|footer|button|select|textarea|svg|object|iframe"
    "|pre|del|s|rt|rp|annotation"
)
_BLOCK = re.compile(
    "p|div|li|dt|dd|t[dhr]|table|caption|blockquote|section|article|aside|header|main|[oud]l|hr"
    "|figure|figcaption|details|summary|address"
)
_INLINE_CODE = re.compile("code|tt|kbd|samp|math")
_SAYABLE = re.compile(r"[^\W_]+(?:[-_ .'][^\W_]+){0,3}[?!]?")
_NOTE_MARK = re.compile(r"\W*[0-9]*\W*")


def read_html(text: str) -> Iterator[Passage]:
    from bs4 import BeautifulSoup
    from bs4.element import NavigableString, Tag

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that XHTML is XML, or that the text looks like a URL
        soup = BeautifulSoup(text, "html.parser")
    held: list[str] = []
    level = 0
    # An explicit stack, as unclosed tags nest without limit. An int ends a block: the outer level.
    stack: list[object] = [0, soup]
    while stack:
        node = stack.pop()
        if type(node) is NavigableString:
            held.append(node)
        elif isinstance(node, int):
            yield from _passage(held, level)
            level = node
        elif isinstance(node, Tag):
            if (instead := _replacement(node)) is not None:
                held.append(instead)
                continue
            heading = re.fullmatch("h([1-6])", node.name)
            if heading or _BLOCK.fullmatch(node.name):
                yield from _passage(held, level)
                stack.append(level)
                level = int(heading[1]) if heading else 0
            elif level and node.name == "span" and node.get_text()[-1:].isdigit():
                stack.append(NavigableString(" "))  # a section number, set apart by style alone
            stack += reversed(node.contents)


def _passage(held: list[str], level: int) -> Iterator[Passage]:
    if text := " ".join("".join(held).split()):
        yield Passage(text, level)
    held.clear()


def _replacement(tag: "Tag") -> str | None:
    """What stands for a whole element, or None if its content is to be read."""
    name = tag.name
    if name == "br" or _DROPPED.fullmatch(name):
        return " "
    if tag.has_attr("hidden") or tag.get("role") == "navigation":
        return " "
    if name == "td" and not any(map(str.isalpha, tag.get_text())):
        return " "  # a table's figures are not speech
    if _INLINE_CODE.fullmatch(name):
        tokens = tag.find_all(["mi", "mn", "mo", "mtext"]) if name == "math" else [tag]
        text = tokens[0].get_text().strip() if len(tokens) == 1 else ""
        return text.rstrip("?!") if _SAYABLE.fullmatch(text) else " "
    if name in ("sup", "a") and _NOTE_MARK.fullmatch(tag.get_text()):
        inner = tag.find("a" if name == "sup" else "sup")
        if inner is not None:
            return " "  # a footnote's mark
    if name == "sup" and (power := tag.get_text().strip()).isdecimal():
        return f"^{power}" if power in ("2", "3") else f" {power}"
    return None


_FRONT_MATTER = re.compile(r"\A\s*(---|\+\+\+)\s*\n[\w-]+ *[:=].*?\n\1[ \t]*\n", re.DOTALL)
_FOOTNOTE_MARK = re.compile(r"\[\^[^\]\s]+\]:?")
_DISPLAY_MATH = re.compile(r"\$\$(?:(?!\n\n|```).)+?\$\$", re.DOTALL)
_INLINE_MATH = re.compile(r"(?<![\\\w])\$(?!\s)([^$\n`]+)(?<!\s)\$(?!\w)")
_TASK_BOX = re.compile(r"^([ \t]*[-*+] )\[[ xX]\] ", re.MULTILINE)


def read_markdown(text: str) -> Iterator[Passage]:
    from markdown_it import MarkdownIt

    for pattern in (_FRONT_MATTER, _FOOTNOTE_MARK, _DISPLAY_MATH):
        text = pattern.sub("", text)
    text = _INLINE_MATH.sub(r"`\1`", _TASK_BOX.sub(r"\1", text))
    return read_html(MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(text))
