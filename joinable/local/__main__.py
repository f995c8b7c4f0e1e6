"""`python -m joinable.local` fetches Kafka ahead of its first use; `--all`, the tests' servers."""

import sys

from joinable.local.databases import mariadbd, postgres
from joinable.local.jars import KAFKA_VERSION, debezium_jars, java, kafka_jars
from joinable.local.s3 import weed
from joinable_index.errors import Unavailable

try:
    print(f"Kafka {KAFKA_VERSION}: Java is {java()}, and the jars are in {kafka_jars()}")
except Unavailable as error:
    sys.exit(str(error))

for find in (postgres, mariadbd, weed, debezium_jars) if "--all" in sys.argv else ():
    try:
        print(f"Found {find()}")
    except Unavailable as error:
        print(f"{error} Until then, the tests that need it are skipped.")
