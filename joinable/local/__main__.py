"""`python -m joinable.local` fetches Kafka ahead of its first use."""

import sys

from joinable.local.jars import KAFKA_VERSION, java, kafka_jars
from joinable_index.errors import Unavailable

try:
    print(f"Kafka {KAFKA_VERSION}: Java is {java()}, and the jars are in {kafka_jars()}")
except Unavailable as error:
    sys.exit(str(error))
