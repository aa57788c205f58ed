import json

import pytest

from subsieve.errors import InputError
from subsieve.readers.core import text
from tests.subsieve.readers.helpers import source_of, write

DOCUMENT = {"info": {"tags": [1]}, "shots": [{"id": 1, "box": [0, 1]}] * 200, "kinds": [{"id": 2}]}


@pytest.mark.parametrize(("indent", "longest"), [(1, 1 << 20), (None, 1 << 20), (None, 1000)])
def test_the_refusal_of_an_object_lists_its_arrays(tmp_path, monkeypatch, indent, longest):
    monkeypatch.setattr(text, "MAX_LINE_BYTES", longest)
    with pytest.raises(InputError, match="arrays under 'shots', 'kinds'; `jq"):
        source_of(write(tmp_path, "t.json", json.dumps(DOCUMENT, indent=indent)))


def test_one_object_may_be_one_row(tmp_path):
    line = json.dumps(DOCUMENT)
    assert source_of(write(tmp_path, "t.json", line), format="jsonl").rows == 1
    assert source_of(write(tmp_path, "t.jsonl", line)).rows == 1
    source = source_of(write(tmp_path, "t.json", json.dumps({"id": 1, **DOCUMENT})))
    assert source.rows == 1 and "'shots', 'kinds'" in source.notes[0]
