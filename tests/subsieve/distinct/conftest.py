import pytest

from subsieve.routes.distinct import buckets, matcher, templates


@pytest.fixture(params=["all pairs", "hashing"])
def way(request, monkeypatch):
    """Run a test twice: the second time, a few hundred texts are too many for all pairs."""
    if request.param == "hashing":
        for name, value in {"_LEAST_TEXTS": 50, "_MOST_TEXTS": 50, "_RANGE_ROWS": 90}.items():
            monkeypatch.setattr(matcher, name, value)
        monkeypatch.setattr(templates, "_SHINGLES", 0)
        monkeypatch.setattr(buckets, "_ONE_BUCKET_ROWS", 100)
        monkeypatch.setattr(buckets, "_BUCKET_ROWS", 100)
    return request.param
