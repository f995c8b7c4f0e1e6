"""TLS, SASL and passwords against the real servers, with no secret or value in any output."""

import os
import subprocess
import sys

import pytest
import trustme

import joinable
from joinable.local import LocalKafka, LocalRedis
from joinable.local.process import free_port
from serving import WRITE_KEY, client_of, role
from waiting import eventually

SECRET, VALUE = "s3cret-password", "confidential-cell"


@pytest.fixture(scope="module")
def pems(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("pems"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "stranger.pem")
    both = authority.issue_cert("127.0.0.1")
    both.private_key_and_cert_chain_pem.write_to_path(folder / "both.pem")
    from cryptography.hazmat.primitives import serialization as form

    # Java reads only PKCS #8.
    key = form.load_pem_private_key(both.private_key_pem.bytes(), None)
    plain = key.private_bytes(form.Encoding.PEM, form.PrivateFormat.PKCS8, form.NoEncryption())
    (folder / "broker.pem").write_bytes(plain + both.cert_chain_pems[0].bytes())
    return folder


@pytest.fixture(scope="module")
def secure_redis(pems, program):
    port = free_port()
    arguments = ["--tls-port", port, "--requirepass", SECRET, "--tls-auth-clients", "no"]
    arguments += ["--tls-cert-file", pems / "both.pem", "--tls-key-file", pems / "both.pem"]
    with LocalRedis(
        pems / "redis", binary=program("redis-server"), arguments=[*map(str, arguments)]
    ):
        yield f"rediss://:{SECRET}@127.0.0.1:{port}?ssl_ca_certs={pems}/ca.pem"


@pytest.fixture(scope="module")
def secure_kafka(pems):
    broker, sasl, mutual = LocalKafka(pems / "kafka"), free_port(), free_port()
    ports = {"PLAINTEXT": broker.port, "SASL_SSL": sasl, "SSL": mutual}
    ports["CONTROLLER"] = broker.controller_port
    login = "org.apache.kafka.common.security.plain.PlainLoginModule"
    broker.properties = {
        "listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in ports.items()),
        "listener.security.protocol.map": ",".join(
            f"{name}:{name.replace('CONTROLLER', 'PLAINTEXT')}" for name in ports
        ),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": pems / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": pems / "ca.pem",
        "ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": f'{login} required user_me="{SECRET}";',
    }
    with broker:
        yield {"sasl": f"127.0.0.1:{sasl}", "mutual": f"127.0.0.1:{mutual}"}


def command(*arguments, **variables):
    run = [sys.executable, "-m", "joinable", *map(str, arguments)]
    done = subprocess.run(run, env=os.environ | variables, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def test_the_pipeline_runs_over_tls_and_shows_no_secret(pems, secure_redis, secure_kafka, tmp_path):
    arguments = ["serve", "--kafka", secure_kafka["sasl"], "--kafka-ca", pems / "ca.pem"]
    arguments += ["--kafka-user", "me", "--log-level", "debug"]
    secrets = {"INDEX": secure_redis, "KAFKA_PASSWORD": SECRET, "API_KEY": WRITE_KEY}
    variables = {f"JOINABLE_{name}": value for name, value in secrets.items()}
    with (
        role(tmp_path / "log", arguments, variables) as server,
        client_of(server.url, WRITE_KEY) as http,
    ):
        assert http.put("/v1/domains/a", json={"values": [VALUE]}).status_code == 202
        eventually(lambda: http.post("/v1/search", json={"values": [VALUE]}).json()["hits"])
        status, found = command(
            *("search", "--id", "a", "--include-self", "--kafka", secure_kafka["mutual"]),
            *("--kafka-ca", pems / "ca.pem", "--kafka-cert", pems / "both.pem"),
        )
        assert (status, "1 match" in found) == (0, True), found
        shown = http.get("/v1/status").text + http.get("/metrics").text
        server.terminate()
        assert server.wait(60) == 0
    shown += (tmp_path / "log").read_text() + command("stats", "--json", **variables)[1]
    assert [secret for secret in (SECRET, WRITE_KEY, VALUE) if secret in shown] == []


@pytest.mark.parametrize(("authority", "password"), [("ca", "wr0ng-word"), ("stranger", SECRET)])
def test_a_wrong_password_or_certificate_is_refused_without_showing_it(
    pems, secure_redis, secure_kafka, authority, password
):
    url = secure_redis.replace(SECRET, password).replace("ca.pem", f"{authority}.pem")
    with pytest.raises(joinable.Unavailable, match=r"password|certificate") as error:
        joinable.open(url)
    status, said = command(
        *("delete", "a", "--kafka", secure_kafka["sasl"], "--kafka-user", "me", "--timeout", 2),
        *("--kafka-ca", pems / f"{authority}.pem"),
        JOINABLE_KAFKA_PASSWORD=password,
    )
    assert (status, said.startswith("Error: Cannot use Kafka")) == (1, True), said
    assert password not in said + str(error.value)


@pytest.mark.parametrize("flags", [("--kafka-user", "me"), ("--kafka-ca", "absent.pem")])
def test_incomplete_settings_get_one_line(flags):
    status, said = command("delete", "a", "--kafka", f"127.0.0.1:{free_port()}", *flags)
    assert (status, len(said.splitlines())) == (1, 1), said
    assert flags[0].replace("user", "password") in said
