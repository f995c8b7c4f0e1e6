"""An S3 server on loopback, for tests and benchmarks: SeaweedFS."""

import json
import os
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from joinable.local.process import LOOPBACK, ServerProcess, free_port
from servers.programs import program

_KEY, _SECRET = "local-key", "local-secret"


def weed() -> Path:
    return program("weed", conda="seaweedfs")


class LocalS3(ServerProcess):
    """`variables` are those with which a client reaches it."""

    title = "SeaweedFS"

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        super().__init__(folder, None)
        self.variables = {
            "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{self.port}",
            "AWS_ACCESS_KEY_ID": _KEY,
            "AWS_SECRET_ACCESS_KEY": _SECRET,
            "AWS_REGION": "us-east-1",
        }
        self._ports = {f"{role}.port": free_port() for role in ("master", "volume", "filer")}
        self._ports["s3.port"] = self.port
        self._ports |= {f"{name}.grpc": free_port() for name in self._ports}

    def _prepare(self) -> list[str]:
        keys = [{"accessKey": _KEY, "secretKey": _SECRET}]
        owner = {
            "name": "owner",
            "credentials": keys,
            "actions": ["Admin", "Read", "List", "Write"],
        }
        (self.folder / "keys.json").write_text(json.dumps({"identities": [owner]}))
        # By default it would listen on other addresses too, and report to its makers.
        settings = {
            "dir": self.folder, "ip": LOOPBACK, "ip.bind": LOOPBACK, "master.telemetry": "false",
            "master.volumeSizeLimitMB": 64, "volume.max": 500, "s3": "true", "s3.port.iceberg": 0,
            "s3.config": "keys.json", **self._ports,
        }  # fmt: skip
        return [str(weed()), "server", *(f"-{name}={value}" for name, value in settings.items())]

    def _ready(self) -> bool:
        # It listens before it has bound its other ports, and answers only after.
        with closing(HTTPConnection(LOOPBACK, self.port, timeout=5)) as probe:
            try:
                probe.request("GET", "/status")
                return probe.getresponse().status == HTTPStatus.OK
            except (OSError, HTTPException):
                return False
