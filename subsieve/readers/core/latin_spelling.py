"""Tells the Latin code pages apart in a file that has only a few accented words.

chardet cannot do that: it reads "Pâtes" as "Pātes", and "Hélène" as "Hélčne". So where chardet is
unsure, `code_pages` asks this module. It accepts a code page only if no other page gives different
words that are equally possible in that page's languages.
"""

import re

# For each Latin code page, the non-ASCII letters of each language that uses the page.
_ALPHABETS = {
    "cp1252": (
        "àâçéèêëîïôùûüœ", "äöüßé", "áéíóúñüºª", "áâãàçéêíóôõúüºª", "àèéìòóù", "àçèéíïòóúü",
        "åäöéü", "åæøéü", "áéèëíïóöúü", "áðéíóúýþæö",
    ),
    "cp1250": (
        "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ",
    ),
    "cp1254": ("âçğıîöşûüİ",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž"),
}  # fmt: skip
_COMMON_PAGES = ("cp1252", "cp1250")
_SIGNS = "€£¥¢°§©®™±×÷µ²³¼½¾·•…–—‘’‚“”„«»´¿¡‰\xa0"
_LETTER = r"[^\W\d_²³¼½¾µ]"
# Sequences that suggest a wrong code page, because the languages above hardly ever contain them.
_IMPOSSIBLE = re.compile(
    rf"{_LETTER}[^\w’‘´·–—…\xa0\0-\x7f]{_LETTER}|{_LETTER}[²³¼½¾]{_LETTER}"  # a sign inside a word
    r"|[a-z][À-ÖØ-ÞŠŽŸŒ]|ń[aeiou]|ăo|őe\b|ñ(?![aeiouáéíóú])|ñ\b"
    r"|[aeiou][āēīėįų]|[āēīė][aeiou]|[b-df-hj-npqstvz]č[b-df-hj-np-tvz]|[js]ř|řr"
    r"|[^\0-\x7f]{5}|\b[À-ž]{2,}\b|\b[ŁĄĽ]\b|[a-z]þ|\bÝ[a-z]"
)
# This share of the words may be misspelt or foreign. The value is a guess.
_ODD_SHARE = 0.02


def code_page_by_spelling(words: list[bytes]) -> str | None:
    """Return the one Latin code page in which the non-ASCII `words` look right, or else None."""
    sample = b" ".join(dict.fromkeys(words))
    readings = {page: decoded(sample, page) for page in _ALPHABETS}
    possible = {page: text for page, text in readings.items() if text and _is_possible(text, page)}
    return _latin_page(possible)


def decoded(data: bytes, page: str) -> str | None:
    """Return `data` decoded with the code page `page`, or None if it is not valid in that page."""
    try:
        return data.decode(page)
    except UnicodeDecodeError:
        return None


def _letters(text: str) -> set[str]:
    """Return the non-ASCII letters of `text` in lower case. The Turkish İ keeps its case."""
    return {c if c == "İ" else c.lower() for c in text if not c.isascii() and c not in _SIGNS}


def _is_possible(text: str, page: str) -> bool:
    """Return whether nearly all words of `text` could occur in the languages of a code page."""
    letters, words = set("".join(_ALPHABETS[page])), text.split()
    odd = sum(bool(_IMPOSSIBLE.search(word) or _letters(word) - letters) for word in words)
    return odd <= _ODD_SHARE * len(words)


def _fits_one_language(text: str, page: str) -> bool:
    """Return whether all non-ASCII letters of `text` belong to the alphabet of a single language.

    Only languages that are written in the encoding `page`, such as "cp1252", are tried.
    """
    return any(map(_letters(text).issubset, _ALPHABETS[page]))


def _latin_page(readings: dict[str, str]) -> str | None:
    """Return the most plausible Latin code page, or None if the best pages disagree on the text.

    `readings` maps each possible page to the text that it decodes. A page that puts the whole text
    in one language is best. Next is a page that puts each word in one language.
    """
    whole = [page for page, text in readings.items() if _fits_one_language(text, page)]
    by_word = [
        page
        for page, text in readings.items()
        if all(_fits_one_language(word, page) for word in text.split())
    ]
    pages = whole or by_word or [page for page in readings if page in _COMMON_PAGES]
    if len({readings.get(page) if page in pages else page for page in _COMMON_PAGES}) == 1:
        return _COMMON_PAGES[0]
    return pages[0] if len({readings[page] for page in pages}) == 1 else None
