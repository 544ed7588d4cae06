import logging
import os
import threading
import uuid
from unittest import mock

import pytest

from dtmarl.storage import lease

# Keys that the server refuses, so that a process which loses a URI's own is found out.
ENVIRONMENT = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ACCESS_KEY_ID": "stranger",
    "AWS_SECRET_ACCESS_KEY": "stranger",
    "AWS_DEFAULT_REGION": "us-east-1",
}


class S3:
    """moto's S3 server on loopback. It answers 503 to the requests for which `is_down` holds."""

    key = "dummykey"

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        self.token = uuid.uuid4().hex
        self.secret = f"{self.token}/with+signs"
        self.requests = []
        self.is_down = lambda method: False
        self._moto = DomainDispatcherApplication(create_backend_app)
        self.server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.endpoint = f"127.0.0.1:{self.server.port}"

    def uri(self, path, key=key, bucket="bucket"):
        options = f"region=us-east-1&scheme=http&endpoint_override={self.endpoint}"
        return f"s3://{key}:{self.secret}@{bucket}/{path}?{options}"

    def _answer(self, request, respond):
        method = request["REQUEST_METHOD"]
        self.requests.append("COPY" if "HTTP_X_AMZ_COPY_SOURCE" in request else method)
        if self.is_down(method):
            status = "503 Service Unavailable"
        elif f"Credential={self.key}/" not in request.get("HTTP_AUTHORIZATION", ""):
            status = "403 Forbidden"
        else:
            return self._moto(request, respond)
        respond(status, [("Content-Length", "0")])
        return []


@pytest.fixture(scope="module")
def s3():
    from pyarrow.fs import S3FileSystem

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with mock.patch.dict(os.environ, ENVIRONMENT):
        s3 = S3()
        threading.Thread(target=s3.server.serve_forever, daemon=True).start()
        S3FileSystem(
            access_key=s3.key,
            secret_key=s3.secret,
            region="us-east-1",
            scheme="http",
            endpoint_override=s3.endpoint,
            allow_bucket_creation=True,
        ).create_dir("bucket")
        yield s3
        s3.server.shutdown()


@pytest.fixture
def short_leases(monkeypatch):
    monkeypatch.setattr(lease, "_RENEW_EVERY_S", 0.1)
    monkeypatch.setattr(lease, "_EXPIRES_AFTER_S", 1.5)
    monkeypatch.setattr(lease, "_LAST_WRITE_S", 0.1)
