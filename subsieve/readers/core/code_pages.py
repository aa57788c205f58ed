"""Detects the legacy code page, such as cp1252, of a text file that is not UTF-8.

`text.with_code_page` calls this module on the first lines of a file. A page is returned only where
the text leaves no doubt. Otherwise the user is asked for `--encoding`.

A few accented letters are too little for statistics. So a Latin code page is chosen only if no
other page gives different but equally plausible words, or if the two common pages agree. Other
scripts are left to charset-normalizer.
"""

import re
from itertools import islice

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
_OTHER_SCRIPTS = ("cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp866", "koi8_r")
_MULTIBYTE_PAGES = ("cp932", "euc_jp", "gb18030", "cp949", "cp950")
_SIGNS = "€£¥¢°§©®™±×÷µ²³¼½¾·•…–—‘’‚“”„«»´¿¡‰\xa0"
_LETTER = r"[^\W\d_²³¼½¾µ]"
# Sequences that suggest a wrong code page, because the languages above hardly ever contain them.
_IMPOSSIBLE = re.compile(
    rf"{_LETTER}[^\w’‘´·–—…\xa0\0-\x7f]{_LETTER}|{_LETTER}[²³¼½¾]{_LETTER}"  # a sign inside a word
    r"|[a-z][À-ÖØ-ÞŠŽŸŒ]|ń[aeiou]|ăo|őe\b|ñ(?![aeiouáéíóú])|ñ\b"
    r"|[aeiou][āēīėįų]|[āēīė][aeiou]|[b-df-hj-npqstvz]č[b-df-hj-np-tvz]|[js]ř|řr"
    r"|[^\0-\x7f]{5}|\b[À-ž]{2,}\b|\b[ŁĄĽ]\b|[a-z]þ|\bÝ[a-z]"
)
# How many non-ASCII words are examined. The value bounds the work, and is a guess.
_MOST_WORDS = 2000
# This share of the words may be misspelt or foreign. The value is a guess.
_ODD_SHARE = 0.02
# With fewer non-ASCII bytes than this, charset-normalizer's scores are chance.
_TELLING_BYTES = 16
# How far charset-normalizer's best score must exceed its second best. The value is a guess.
_CLEAR_LEAD = 0.15


def detect_code_page(data: bytes) -> str | None:
    """Return the code page of some whole lines of text, or None if they are UTF-8 or in doubt."""
    if data.isascii():
        return None
    try:
        data.decode()
        return None
    except UnicodeDecodeError:
        runs = (run[0] for run in re.finditer(rb"[@-~\x80-\xff]+", data))
        words = list(islice((run for run in runs if not run.isascii()), _MOST_WORDS))
    if 4 * sum(map(_is_utf8, words)) >= len(words):  # UTF-8 with some stray bytes
        return None
    sample = b" ".join(dict.fromkeys(words))
    readings = {page: _reading(sample, page) for page in _ALPHABETS}
    possible = {page: text for page, text in readings.items() if text and _is_possible(text, page)}
    page = _latin_page(possible) if possible else _other_page(b" ".join(words))
    return page if page and _reading(data, page) else None


def _is_utf8(word: bytes) -> bool:
    return _reading(word, "utf-8") is not None


def _reading(data: bytes, page: str) -> str | None:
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
    """Return whether one language of the code page has all the non-ASCII letters of `text`."""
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


def _other_page(sample: bytes) -> str | None:
    """Return the non-Latin code page that charset-normalizer clearly prefers, or else None."""
    if sum(byte > 127 for byte in sample) < max(_TELLING_BYTES, len(sample) // 2):
        return None
    from charset_normalizer import from_bytes

    found = from_bytes(sample, cp_isolation=[*_OTHER_SCRIPTS, *_MULTIBYTE_PAGES])
    scores = sorted(
        ((match.coherence - match.chaos, match.encoding) for match in found), reverse=True
    )
    if not scores or (len(scores) > 1 and scores[0][0] - scores[1][0] < _CLEAR_LEAD):
        return None
    return scores[0][1]
