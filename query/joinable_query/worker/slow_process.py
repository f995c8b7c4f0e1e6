"""The process behind `slow_lane`."""

from joinable_index.kafka.messages import encoded
from joinable_index.store import Store
from joinable_query.cancellation import checkpoint
from joinable_query.output.formats import written
from joinable_query.relationships.keeper import LinkKeeper
from joinable_query.relationships.link import with_plans
from joinable_query.relationships.store_process import serve_store
from joinable_query.requests.messages import request_in
from joinable_query.worker.slow_lane import FOR_CLIENT, KEEP_LINKS

_THREADS = 64


def _answer(store: Store, format: str, request: bytes) -> bytes:
    if format == KEEP_LINKS:
        return b"%d" % store.companion(LinkKeeper).round()
    reply = request_in(request).answer(store)
    checkpoint()
    if format == FOR_CLIENT:
        with with_plans("client"):
            return encoded(reply.to_dict())
    if format == "json":
        return encoded(reply.to_dict())
    return written(reply, format).encode(errors="replace")


if __name__ == "__main__":
    serve_store(_answer, _THREADS)
