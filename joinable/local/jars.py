"""What a local Kafka needs: a Java, and the jars that Maven fetches once."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from joinable.local.process import last_lines
from joinable.local.supervisor import FileLock
from joinable_index.errors import Unavailable

KAFKA_VERSION = "4.3.2"

Artifacts = list[tuple[str, str, str]]

_LEAST_JAVA = 17
LOGGING_JARS = [
    ("org.apache.logging.log4j", n, "2.25.5") for n in ("log4j-core", "log4j-slf4j-impl")
]
_KAFKA = [("org.apache.kafka", "kafka_2.13", KAFKA_VERSION), *LOGGING_JARS]
_HOW_TO_INSTALL = (
    "On Debian or Ubuntu run `sudo apt-get install default-jre-headless maven`; "
    "on macOS run `brew install openjdk maven`."
)
# Homebrew keeps its Java off the PATH.
_HOMEBREW_JAVAS = ("/opt/homebrew/opt/openjdk/bin/java", "/usr/local/opt/openjdk/bin/java")


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").resolve() / "joinable"


def java() -> str:
    """The path of a Java that can run Kafka."""
    home = os.environ.get("JAVA_HOME")
    candidates = [f"{home}/bin/java", "java"] if home else ["java"]
    if sys.platform == "darwin":
        candidates += _HOMEBREW_JAVAS
    for path in filter(None, map(shutil.which, candidates)):
        banner = subprocess.run([path, "-version"], capture_output=True, text=True).stderr
        if (version := re.search(r'version "(\d+)', banner)) and int(version[1]) >= _LEAST_JAVA:
            return path
    raise Unavailable(f"A local Kafka needs Java {_LEAST_JAVA} or later. {_HOW_TO_INSTALL}")


def kafka_jars() -> Path:
    return jars_of(f"kafka-{KAFKA_VERSION}", _KAFKA)


def jars_of(name: str, artifacts: Artifacts) -> Path:
    """The folder of jars in the user's cache. It appears whole or not at all."""
    cache = cache_folder()
    jars = cache / name
    if not jars.is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        with FileLock.at(cache / "fetch.lock") as lock, lock.held():
            if not jars.is_dir():
                _fetch(jars, artifacts)
    return jars


def _fetch(jars: Path, artifacts: Artifacts) -> None:
    maven = shutil.which("mvn")
    if not maven:
        raise Unavailable(f"A local Kafka needs Maven once, to fetch its jars. {_HOW_TO_INSTALL}")
    with tempfile.TemporaryDirectory(dir=jars.parent) as project:
        Path(project, "pom.xml").write_text(_pom(artifacts))
        fetch = subprocess.run(
            [maven, "-B", "--quiet", "--strict-checksums", "dependency:copy-dependencies"],
            cwd=project, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace",
        )  # fmt: skip
        if fetch.returncode:
            reason = (fetch.stdout + fetch.stderr).strip().partition("\n[ERROR] \n")[0]
            raise Unavailable(
                f"Maven could not fetch {jars.name}. Check the network, or the proxy and mirror in "
                f"~/.m2/settings.xml, and try again. It said:\n{last_lines(reason)}"
            )
        Path(project, "target", "dependency").rename(jars)


def _pom(artifacts: Artifacts) -> str:
    coordinates = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>".format
    needs = "".join(f"<dependency>{coordinates(*jar)}</dependency>" for jar in artifacts)
    return (
        f"<project><modelVersion>4.0.0</modelVersion>{coordinates('joinable', 'kafka', 1)}"
        f"<dependencies>{needs}</dependencies></project>"
    )
