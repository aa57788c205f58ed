"""Start one Python worker for Beam's PROCESS environment.

This does the part of a Beam container's boot program that the tests need: it asks the engine for
the job's endpoints, options and staged files, then becomes the worker. It installs nothing.
"""

import argparse
import os
import tempfile
from pathlib import Path

import grpc
from apache_beam.portability import common_urns
from apache_beam.portability.api import (
    beam_artifact_api_pb2,
    beam_artifact_api_pb2_grpc,
    beam_provision_api_pb2,
    beam_provision_api_pb2_grpc,
    beam_runner_api_pb2,
)
from apache_beam.runners.worker import sdk_worker_main
from google.protobuf import json_format, text_format


def provision(endpoint, metadata):
    with grpc.insecure_channel(endpoint) as channel:
        service = beam_provision_api_pb2_grpc.ProvisionServiceStub(channel)
        request = beam_provision_api_pb2.GetProvisionInfoRequest()
        return service.GetProvisionInfo(request, metadata=metadata).info


def fetch_staged_files(info, metadata, folder):
    folder.mkdir()
    unlimited = [("grpc.max_receive_message_length", -1)]
    with grpc.insecure_channel(info.artifact_endpoint.url, unlimited) as channel:
        service = beam_artifact_api_pb2_grpc.ArtifactRetrievalServiceStub(channel)
        for artifact in info.dependencies:
            if artifact.role_urn != common_urns.artifact_roles.STAGING_TO.urn:
                continue
            role = beam_runner_api_pb2.ArtifactStagingToRolePayload.FromString(
                artifact.role_payload
            )
            request = beam_artifact_api_pb2.GetArtifactRequest(artifact=artifact)
            chunks = service.GetArtifact(request, metadata=metadata)
            (folder / role.staged_name).write_bytes(b"".join(chunk.data for chunk in chunks))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", required=True, help="where the worker makes its own folder")
    parser.add_argument("--id", required=True)
    parser.add_argument("--provision_endpoint", required=True)
    args, _ = parser.parse_known_args()
    worker_id = args.id.strip("'")  # Prism quotes it, though no shell is involved.
    metadata = [("worker_id", worker_id)]

    info = provision(args.provision_endpoint, metadata)
    home = Path(tempfile.mkdtemp(dir=args.homes))
    os.chdir(home)
    fetch_staged_files(info, metadata, home / "staged")
    if info.metadata.get("runner") == "prism":
        (home / "started-by-prism").touch()

    os.environ.update(
        WORKER_ID=worker_id,
        PIPELINE_OPTIONS=json_format.MessageToJson(info.pipeline_options),
        SEMI_PERSISTENT_DIRECTORY=str(home),
        RUNNER_CAPABILITIES=" ".join(info.runner_capabilities),
        LOGGING_API_SERVICE_DESCRIPTOR=text_format.MessageToString(info.logging_endpoint),
        CONTROL_API_SERVICE_DESCRIPTOR=text_format.MessageToString(info.control_endpoint),
    )
    sdk_worker_main.main([])


if __name__ == "__main__":
    main()
