"""Users who have only the rights that the manual asks for, on a cluster with a topic policy."""

import json
import subprocess
from contextlib import ExitStack

import pytest
from kafka import admin as kafka_admin

import joinable
from joinable.local import LocalKafka, LocalRedis
from joinable.local.cluster import command
from joinable.local.jars import kafka_jars
from joinable.local.process import free_port
from joinable_index.kafka.broker import Broker
from joinable_index.kafka.topics import settings_of
from joinable_ingest.streams.consumer import IngestWorker
from joinable_ingest.streams.rows.follower import Follower
from joinable_query.worker.consumer import QueryWorker
from pipeline import Topics, found, running
from waiting import eventually

POLICY = """
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;

public class Hosted implements org.apache.kafka.server.policy.CreateTopicPolicy {
    public void configure(Map<String, ?> settings) {}
    public void close() {}
    public void validate(RequestMetadata topic) {
        if (topic.topic().startsWith("__")) return;
        if (Long.parseLong(topic.configs().getOrDefault("max.message.bytes", "0")) > 8 << 20)
            throw new PolicyViolationException("max.message.bytes is over 8 MiB");
        if (Long.parseLong(topic.configs().getOrDefault("segment.ms", "14400000")) < 14400000)
            throw new PolicyViolationException("segment.ms is under four hours");
        if (topic.numPartitions() != null && topic.numPartitions() > 10)
            throw new PolicyViolationException("at most 10 partitions");
    }
}
"""
RIGHTS = {
    "publisher": {"domains": "WRITE"},
    "asker": {"queries": "WRITE", "replies": "READ"},
    "ingest": {"domains": "READ", "domains.dlq": "WRITE"},
    "query": {"queries": "READ", "replies": "WRITE"},
    "follow": {"rows": "READ", "domains.dlq": "WRITE"},
}
PASSWORD = "scram-s3cret"


@pytest.fixture(scope="module")
def hosted(tmp_path_factory, program):
    """Its plain listener is the administrator's, and its other one asks for SCRAM."""
    folder = tmp_path_factory.mktemp("hosted")
    (folder / "Hosted.java").write_text(POLICY)
    compile_ = [program("javac"), "-cp", f"{kafka_jars()}/*", "-proc:none", "Hosted.java"]
    subprocess.run(compile_, cwd=folder, check=True)
    server = LocalKafka(folder)
    server.scram = f"127.0.0.1:{free_port()}"
    server.properties = {
        "listeners": f"PLAINTEXT://{server.hosts},SASL_PLAINTEXT://{server.scram},"
        f"CONTROLLER://127.0.0.1:{server.controller_port}",
        "listener.security.protocol.map": (
            "PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT"
        ),
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.sasl_plaintext.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "create.topic.policy.class.name": "Hosted",
    }
    with server:
        with Broker(server.hosts).admin() as admin:
            mechanism = kafka_admin.ScramMechanism.SCRAM_SHA_512
            admin.alter_user_scram_credentials(
                [kafka_admin.UserScramCredentialUpsertion(u, mechanism, PASSWORD) for u in RIGHTS]
            )
        yield server


def login(user):
    return {
        "security_protocol": "SASL_PLAINTEXT",
        "sasl_mechanism": "SCRAM-SHA-512",
        "sasl_plain_username": user,
        "sasl_plain_password": PASSWORD,
    }


def flags(hosted, prefix, user, password=PASSWORD):
    return (
        *("--kafka", hosted.scram, "--prefix", prefix, "--kafka-user", user),
        *("--kafka-password", password, "--kafka-mechanism", "SCRAM-SHA-512"),
        *("--kafka-protocol", "SASL_PLAINTEXT"),
    )


@pytest.fixture
def granted(hosted, prefix):
    def acl(user, operation, kind, name, pattern="LITERAL"):
        resource = kafka_admin.ResourcePattern(
            kafka_admin.ResourceType[kind], name, kafka_admin.ACLResourcePatternType[pattern]
        )
        allow, operation = kafka_admin.ACLPermissionType.ALLOW, kafka_admin.ACLOperation[operation]
        return kafka_admin.ACL(f"User:{user}", "*", operation, allow, resource)

    acls = [acl(user, "DESCRIBE", "TOPIC", f"{prefix}.", "PREFIXED") for user in RIGHTS]
    for user, rights in RIGHTS.items():
        acls += [acl(user, op, "TOPIC", f"{prefix}.{topic}") for topic, op in rights.items()]
    for user in ("ingest", "query", "follow"):
        acls.append(acl(user, "READ", "GROUP", f"{prefix}.{user}.", "PREFIXED"))
    with Broker(hosted.hosts).admin() as admin:
        assert not admin.create_acls(acls)["failed"]


@pytest.fixture(params=[None, "redis-server"], ids=["valkey", "redis"])
def redis_users(tmp_path, program, request):
    """The URL of a user who may write, and of one who may only search."""
    with LocalRedis(tmp_path / "redis", binary=request.param and program(request.param)) as server:
        rights = ["on", ">word", "~joinable:*", "+@all", "-@admin", "-@dangerous"]
        command(server, "ACL", "SETUSER", "writer", *rights)
        command(server, "ACL", "SETUSER", "reader", *rights, "-@write")
        command(server, "ACL", "SETUSER", "default", "off")
        yield [server.url.replace("//", f"//{user}:word@") for user in ("writer", "reader")]


def test_one_redis_user_indexes_and_another_can_only_search(
    redis_users, cli, tmp_path, monkeypatch
):
    writer, reader = redis_users
    for arguments in (["index", "."], ["repartition", "--partitions", 2], ["check"]):
        assert cli(*arguments, "--index", writer).status == 0
    for arguments in (
        ["search", "bakery/orders.csv"],
        ["relationships"],
        ["similar", "bakery/menu.csv"],
        ["stats"],
        ["check"],
        ["export", tmp_path / "export.jsonl"],
    ):
        outcomes = []
        for user in (reader, writer):
            monkeypatch.setenv("JOINABLE_INDEX", user)
            outcomes.append(cli(*arguments))
        read, written = outcomes
        assert (read.status, read) == (0, written)
    assert "lacks a right" in cli("delete", "bakery/menu.csv#item", "--index", reader).error
    assert "Nothing can be indexed" in cli("doctor", "--index", reader).out
    assert "can write" in cli("doctor", "--index", writer).out


@pytest.mark.parametrize("redis_users", [None], indirect=True)
def test_each_role_works_with_its_least_rights(hosted, granted, prefix, redis_users):
    def broker(user):
        return Broker(hosted.scram, prefix, options=login(user))

    with ExitStack() as stack:
        topics = stack.enter_context(Topics(Broker(hosted.hosts, prefix, 2)))
        topics.admin.create_topics({f"{prefix}.rows": {"num_partitions": 1}})
        writing, reading = (stack.enter_context(joinable.open(url)) for url in redis_users)
        stack.enter_context(running(IngestWorker(writing.store, broker("ingest"))))
        stack.enter_context(running(Follower(writing.store, broker("follow"), [f"{prefix}.rows"])))
        stack.enter_context(running(QueryWorker(reading.store, broker("query"))))
        publisher, asker = (
            stack.enter_context(joinable.connect(hosted.scram, prefix=prefix, options=login(user)))
            for user in ("publisher", "asker")
        )
        publisher.upsert("a", ["x"])
        publisher.flush()
        topics.publish("bad", b"x")
        topics.send(f"{prefix}.rows", "1", {"b": "x"})
        eventually(lambda: found(asker, ["x"]) == {"a", f"{prefix}.rows#b"})
        assert len(topics.read(topics.broker.dead_letters_topic, 1)) == 1
        asker.upsert("b", ["x"])
        with pytest.raises(joinable.Unavailable, match="lacks a right"):
            asker.flush()


def test_a_user_who_may_not_create_topics_is_told_what_to_ask_for(hosted, granted, prefix, cli):
    said = cli("delete", "a", *flags(hosted, prefix, "publisher")).error
    assert "may not create it. Have it made with cleanup.policy=delete" in said
    assert "may not see the topic" in cli("delete", "a", *flags(hosted, "other", "publisher")).error
    for words in (["delete", "a"], ["dead-letters"], ["search", "--id", "a"]):
        said = cli(*words, *flags(hosted, prefix, "ingest", "no")).error
        assert "refused the user or the password" in said and "Timeout" not in said
    assert "cannot be created" in cli("doctor", *flags(hosted, prefix, "publisher")).out


def test_the_doctor_says_which_roles_a_user_can_play(hosted, granted, prefix, cli):
    Broker(hosted.hosts, prefix).create_topics()
    found = cli("doctor", "--json", *flags(hosted, prefix, "ingest")).json["findings"]
    said = json.dumps(found)
    assert "rights on the topics let it run an ingest worker." in said
    assert f"cannot publish. If it should, allow WRITE on {prefix}.domains." in said
    assert f"cannot see the group {prefix}.query.default" in said
    assert "Allow DescribeConfigs" in said
    assert PASSWORD not in said


def test_workers_keep_within_the_clusters_policy(hosted, prefix, index):
    broker = Broker(hosted.hosts, prefix, 1)
    with (
        running(IngestWorker(index.store, broker)),
        running(QueryWorker(index.store, broker)),
        joinable.connect(hosted.hosts, prefix=prefix) as client,
        broker.admin() as admin,
    ):
        settings = settings_of(admin, broker.queries_topic)
        assert (settings["max.message.bytes"], settings["segment.ms"]) == ("8388608", "14400000")
        client.upsert("a", range(1_000))
        eventually(lambda: found(client, [1]) == {"a"})
        [hit] = client.search(range(900_000), measure="reverse-containment").hits
        assert hit.id == "a"
        with pytest.raises(joinable.LimitExceeded, match=r"max\.message\.bytes"):
            client.search(id="a", exclude_ids=[f"{n:01000}" for n in range(9_000)])
    with pytest.raises(joinable.Unavailable, match="at most 10 partitions"):
        joinable.connect(hosted.hosts, prefix=f"{prefix}-wide", partitions=11)
