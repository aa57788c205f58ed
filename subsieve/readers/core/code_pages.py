"""Detects the legacy code page, such as cp1252, of a text file that is not UTF-8.

`text.with_code_page` calls this module on the first lines of a file. If no code page is found, the
user is asked for `--encoding` as soon as a cell that is not UTF-8 is needed.
"""

import re
from itertools import islice

from subsieve.readers.core.latin_spelling import code_page_by_spelling, decoded

# The code pages that can be detected. Any other needs `--encoding`.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1254", "cp1257"),
    *("cp1251", "cp866", "koi8-r", "cp1253", "cp1255", "cp1256", "cp874"),
    *("cp932", "euc-jp", "gb18030", "cp949", "cp950"),
)
# chardet names a related encoding for these two, which decodes a few signs differently.
_SAME_FAMILY = {"big5hkscs": "cp950", "euc_jis_2004": "euc_jp"}
# How many non-ASCII words are examined. The value bounds the work, and is a guess.
_MOST_WORDS = 2000
# chardet's answer is used from this confidence on. On a few accented words its confidence is about
# 0.05 or less, whether it is right or wrong.
_LEAST_CONFIDENCE = 0.1


def detect_code_page(data: bytes) -> str | None:
    """Guess the legacy encoding of the text in `data`, and return its name, such as "cp1252".

    Return None if the text is UTF-8, or if no guess is reliable. `data` must not be cut in the
    middle of a line.
    """
    if decoded(data, "utf-8") is not None:
        return None
    runs = (run[0] for run in re.finditer(rb"[@-~\x80-\xff]+", data))
    words = list(islice((run for run in runs if not run.isascii()), _MOST_WORDS))
    if 4 * sum(decoded(word, "utf-8") is not None for word in words) >= len(words):
        return None  # UTF-8 with some stray bytes

    import chardet  # only files in a code page pay for this import

    # Numbers and English column names say nothing about the code page, so they are left out.
    cells = [cell for cell in re.split(rb'[\r\n\t,;"]', data) if not cell.isascii()]
    found = chardet.detect(b"\n".join(cells), include_encodings=_CODE_PAGES, compat_names=False)
    page = found["encoding"]
    if page is not None and found["confidence"] >= _LEAST_CONFIDENCE:
        page = _SAME_FAMILY.get(page, page)
    else:
        page = code_page_by_spelling(words)
    return page if page and decoded(data, page) is not None else None
