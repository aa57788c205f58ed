"""Globs and schemes are read as Beam reads them, although the readers do not import Beam."""

import itertools
import re
import warnings

import pytest
from apache_beam.io.filesystem import FileSystem
from apache_beam.io.filesystems import FileSystems

from subsieve.readers.core.listing import _glob_regex
from subsieve.readers.core.stores import scheme_of


def parsed(regex):
    with warnings.catch_warnings(action="ignore"):
        return repr(re._parser.parse(regex))


def test_globs_are_translated_as_by_beam():
    for size in range(6):
        for pattern in map("".join, itertools.product("a*?[]!^\\", repeat=size)):
            ours, beams = f"(?ms){_glob_regex(pattern)}\\Z", FileSystem.translate_pattern(pattern)
            # Beam escapes a "[" inside a set only from 2.79 on, which changes no match.
            assert ours == beams or parsed(ours) == parsed(beams)


@pytest.mark.parametrize("path", ["gs://b/a", " S3://b", "a+b.c://", "1a://b", "a/b://c", "C:\\a"])
def test_schemes_are_found_as_by_beam(path):
    assert scheme_of(path) == FileSystems.get_scheme(path)
