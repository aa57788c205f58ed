"""The command on S3, against moto's server on loopback."""

import gzip
import io
import os
import secrets

import boto3
import botocore.client
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from botocore.exceptions import ClientError
from moto.server import ThreadedMotoServer

from subsieve.command.cli import main
from subsieve.command.output.publishing import Outputs
from subsieve.errors import InputError
from subsieve.readers import ReadOptions, open_source
from subsieve.readers.core import stores
from tests.helpers import clusters, vector_table

TABLE = vector_table(clusters(600))


class Bucket:
    def __init__(self, endpoint):
        self.name = secrets.token_hex(8)
        self.url = f"s3://{self.name}"
        self.flags = [f"--s3_endpoint_url={endpoint}"]
        self.client = boto3.client("s3", endpoint_url=endpoint)
        self.client.create_bucket(Bucket=self.name)

    def put(self, key, content):
        self.client.put_object(Bucket=self.name, Key=key, Body=content)

    def get(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def keys_below(self, prefix):
        found = self.client.list_objects_v2(Bucket=self.name, Prefix=prefix)
        return [each["Key"].removeprefix(prefix) for each in found.get("Contents", [])]

    def unfinished_uploads(self):
        return self.client.list_multipart_uploads(Bucket=self.name).get("Uploads", [])


@pytest.fixture(scope="module")
def endpoint():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def bucket(endpoint, monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": "dummy",
        "DEFAULT_REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
        "CONFIG_FILE": os.devnull,
        "SHARED_CREDENTIALS_FILE": os.devnull,
        # A call that misses Beam's flags is refused, and does not leave the machine.
        "ENDPOINT_URL": "unusable",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(FileSystems, "_pipeline_options", None)
    bucket = Bucket(endpoint)
    (tmp_path / "in/more").mkdir(parents=True)
    for key, rows in {"in/a.parquet": TABLE[:300], "in/more/b.parquet": TABLE[300:]}.items():
        pq.write_table(rows, tmp_path / key, row_group_size=100)
        bucket.put(key, (tmp_path / key).read_bytes())
    return bucket


def ids(content):
    return pq.read_table(io.BytesIO(content))["id"].to_pylist()


def test_files_in_and_out(bucket, tmp_path):
    assert main(["select", f"{tmp_path}/in", "--k=5", f"--output={tmp_path}/p.parquet"]) == 0
    outputs = {"output": "p.parquet", "report": "r.json.gz", "bad-rows": "bad.jsonl"}
    line = ["select", f"{bucket.url}/in/**/*.parquet", "--k=5", *bucket.flags]
    line += [f"--{flag}={bucket.url}/out/{name}" for flag, name in outputs.items()]
    bucket.put("out/p.parquet", b"earlier")
    assert main([*line, f"--temp_location={bucket.url}/out/tmp"]) == 0
    assert ids(bucket.get("out/p.parquet")) == ids((tmp_path / "p.parquet").read_bytes())
    assert b'"rows": 600' in gzip.decompress(bucket.get("out/r.json.gz"))
    assert bucket.get("out/bad.jsonl") == b""
    assert bucket.keys_below("out/") == sorted(outputs.values())
    assert bucket.unfinished_uploads() == []


def test_a_folder_of_parts(bucket):
    bucket.put("out/parts/part-000009-0000.parquet", b"earlier")
    line = ["select", f"{bucket.url}/in", "--k=20", f"--output={bucket.url}/out/parts/"]
    assert main([*line, "--exactly-k", *bucket.flags]) == 0
    marker, *parts = bucket.keys_below("out/")
    assert marker == "parts/_SUCCESS"
    assert len({n for part in parts for n in ids(bucket.get(f"out/{part}"))}) == 20
    assert bucket.unfinished_uploads() == []


def test_a_split_replaces_the_subfolders_of_an_earlier_one(bucket):
    line = ["split", f"{bucket.url}/in", f"--output={bucket.url}/out/", *bucket.flags]
    assert main([*line, "--folds=3"]) == main([*line, "--parts=a=50%,b=50%"]) == 0
    keys = bucket.keys_below("out/")
    assert {key.partition("/")[0] for key in keys} == {".huggingface.yaml", "_SUCCESS", "a", "b"}
    assert sum(len(ids(bucket.get(f"out/{key}"))) for key in keys if key.startswith("a/")) == 300


def test_a_failed_run_leaves_nothing(bucket, capsys):
    bucket.put("bad.csv", b"a,b\n1,2\n3,4\nx,5\n")
    cases = {f"{bucket.url}/bad.csv": "not a number", f"{bucket.url}/gone.csv": "no such file"}
    for name, message in cases.items():
        line = ["select", name, "--k=2", f"--output={bucket.url}/out/p.csv", *bucket.flags]
        assert main(line) == 2
        assert message in capsys.readouterr().err
    assert bucket.keys_below("out/") == bucket.unfinished_uploads() == []


def test_an_object_that_is_replaced_is_noticed_by_its_etag(bucket):
    bucket.put("t.csv", b"a,b\n1,2\n3,4\n")
    assert main(["check", f"{bucket.url}/t.csv", "--trials=1", *bucket.flags]) == 0
    (piece,) = open_source([f"{bucket.url}/t.csv"], ReadOptions()).pieces()
    bucket.put("t.csv", b"a,b\n1,2\n3,5\n")
    with pytest.raises(InputError, match="has changed since the run began"):
        piece.fetch([0], {})


def intercept(monkeypatch, answer):
    """Let `answer` stand between every client and the server."""
    call = botocore.client.BaseClient._make_api_call
    monkeypatch.setattr(
        botocore.client.BaseClient,
        "_make_api_call",
        lambda client, name, asked: answer(name, asked, lambda own: call(client, name, own)),
    )


def test_a_listing_goes_on_after_an_empty_page(bucket, monkeypatch):
    def answer(name, asked, send):
        if name != "ListObjectsV2":
            return send(asked)
        if asked.pop("ContinuationToken", None):
            return send(asked)
        return {"KeyCount": 0, "IsTruncated": True, "NextContinuationToken": "more"}

    intercept(monkeypatch, answer)
    FileSystems.set_options(PipelineOptions(bucket.flags))
    assert open_source([f"{bucket.url}/in"], ReadOptions()).rows == 600


@pytest.mark.parametrize("may_read", [True, False])
def test_a_file_is_written_without_the_right_to_list(bucket, tmp_path, capsys, may_read):
    def answer(name, asked, send):
        refusal = ClientError({"ResponseMetadata": {"HTTPStatusCode": 403}}, name)
        if name == "ListObjectsV2" or (not may_read and name.startswith(("Head", "Get", "Copy"))):
            raise refusal
        try:
            return send(asked)
        except ClientError:
            raise refusal from None

    line = ["select", f"{tmp_path}/in", *bucket.flags, f"--output={bucket.url}/out/p.parquet"]
    for k in (2, 3):
        with pytest.MonkeyPatch.context() as patch:
            intercept(patch, answer)
            assert main([*line, f"--k={k}"]) == 0
            assert main([*line, "--k=1", f"--temp_location={bucket.url}/tmp"]) == 2
        assert "name another folder with --temp_location" in capsys.readouterr().err
        assert len(ids(bucket.get("out/p.parquet"))) == k
        assert bucket.keys_below("out/") == ["p.parquet"]


def test_a_folder_is_published_with_one_client_and_the_marker_last(bucket, monkeypatch):
    names = [f"part-{n:06}-0000.parquet" for n in range(30)]
    FileSystems.set_options(PipelineOptions(bucket.flags))
    with Outputs() as outputs:
        staged = outputs.stage(f"{bucket.url}/out/")
        for name in names:
            stores.upload(io.BytesIO(name.encode()), f"{staged}/{name}")
        calls = []
        monkeypatch.delattr(boto3.session.Session, "client")
        intercept(monkeypatch, lambda name, asked, send: calls.append((name, asked)) or send(asked))
    copied = [asked["Key"] for name, asked in calls if name == "CopyObject"]
    assert copied[-1] == "out/_SUCCESS" and sum(name == "DeleteObjects" for name, _ in calls) == 2
    assert bucket.keys_below("out/") == ["_SUCCESS", *names] and not bucket.keys_below(".")
    assert bucket.get(f"out/{names[7]}") == names[7].encode()
