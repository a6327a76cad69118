"""Reads the blocks of code in the manual's pages."""

import re

BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def blocks(page):
    """Return the language, the file name and the text of each block of code."""
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def samples(page, wanted_language):
    """Return the text of each block in one language."""
    return [text for language, _, text in blocks(page) if language == wanted_language]
