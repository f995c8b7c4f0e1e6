"""How to reach S3, from the standard AWS variables and files.

The AWS libraries end their search for keys at a metadata address. Here that needs a request:
a role in the environment or the profile, or AWS_EC2_METADATA_DISABLED=false.
"""

import configparser
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from joinable_index.errors import InvalidInput

_METADATA = "AWS_EC2_METADATA_DISABLED"
_ROLE_VARIABLES = (
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
)
_ROLE_SETTINGS = {"role_arn", "sso_session", "sso_start_url", "credential_process"}
_KEY_SETTINGS = ("aws_access_key_id", "aws_secret_access_key", "aws_session_token")
_CONNECT_SECONDS, _SILENT_SECONDS, _ATTEMPTS = 10, 60, 3


@dataclass(frozen=True, slots=True)
class Account:
    """With neither `keys` nor a role, requests are anonymous, as a public bucket allows."""

    endpoint: str | None
    region: str
    keys: dict[str, str] = field(repr=False)
    has_role: bool

    @classmethod
    def of(cls, bucket: str) -> Self:
        variables, profile = os.environ.get, _profile()
        keys = {name: v for name in _KEY_SETTINGS if (v := variables(name.upper()))}
        keys = keys or {name: v for name in _KEY_SETTINGS if (v := profile.get(name))}
        if keys and not keys.keys() >= set(_KEY_SETTINGS[:2]):
            raise InvalidInput("Set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither.")
        has_role = (
            any(map(variables, _ROLE_VARIABLES))
            or not _ROLE_SETTINGS.isdisjoint(profile)
            or variables(_METADATA, "").lower() == "false"
        )
        endpoint = variables("AWS_ENDPOINT_URL_S3") or variables("AWS_ENDPOINT_URL")
        endpoint = endpoint or profile.get("endpoint_url")
        region = variables("AWS_REGION") or variables("AWS_DEFAULT_REGION") or profile.get("region")
        if not region and not endpoint:
            from pyarrow.fs import resolve_s3_region

            with _no_metadata_unless_asked(), suppress(OSError):
                region = resolve_s3_region(bucket)
        return cls(endpoint, region or "us-east-1", keys, has_role and not keys)

    def filesystem(self) -> Any:
        from pyarrow import fs

        key, secret, token = map(self.keys.get, _KEY_SETTINGS)
        with _no_metadata_unless_asked():
            return fs.S3FileSystem(
                access_key=key, secret_key=secret, session_token=token,
                anonymous=not (self.keys or self.has_role),
                region=self.region, endpoint_override=self.endpoint,
                connect_timeout=_CONNECT_SECONDS, request_timeout=_SILENT_SECONDS,
                retry_strategy=fs.AwsStandardS3RetryStrategy(_ATTEMPTS),
                tls_ca_file_path=os.environ.get("AWS_CA_BUNDLE"),
            )  # fmt: skip

    def storage_options(self) -> dict[str, str]:
        options = {**self.keys, "aws_region": self.region, "max_retries": str(_ATTEMPTS)}
        if self.endpoint:
            plain = str(self.endpoint.startswith("http:")).lower()
            options |= {"aws_endpoint_url": self.endpoint, "aws_allow_http": plain}
        return options if self.keys or self.has_role else options | {"aws_skip_signature": "true"}


def _profile() -> dict[str, str]:
    name, found = os.environ.get("AWS_PROFILE") or "default", dict[str, str]()
    files = {"AWS_CONFIG_FILE": "config", "AWS_SHARED_CREDENTIALS_FILE": "credentials"}
    for variable, usual in files.items():
        file = Path(os.environ.get(variable) or f"~/.aws/{usual}").expanduser()
        parser = configparser.RawConfigParser(strict=False)
        try:
            parser.read(file)
        except (configparser.Error, UnicodeError):  # Its words would quote a line of the file.
            raise InvalidInput(f"{file} is not in the AWS format. Mend it.") from None
        for section in filter(parser.has_section, (f"profile {name}", name)):
            found.update(parser[section])
    if not found and name != "default" and "AWS_ACCESS_KEY_ID" not in os.environ:
        raise InvalidInput(f"There is no AWS profile {name!r:.60}. Check AWS_PROFILE.")
    return found


@contextmanager
def _no_metadata_unless_asked() -> Iterator[None]:
    """The library reads this variable, and has no argument for it."""
    if _METADATA in os.environ:
        yield
        return
    os.environ[_METADATA] = "true"
    try:
        yield
    finally:
        os.environ.pop(_METADATA, None)
