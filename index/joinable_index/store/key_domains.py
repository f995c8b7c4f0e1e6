"""The domains of watched keys, which let the index measure a link that its columns cannot show.

Whoever watches the links says which keys are *wanted*. The reader or follower that next sees a
key's table stores its tally. A domain can be made again from its table, so no export has it.
"""

import json
import secrets
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from xxhash import xxh3_64_hexdigest

from joinable_index.keys.key import Key
from joinable_index.keys.tally import KeyTally
from joinable_index.serialisation import Serialisable, sparse
from joinable_index.store.commit import Commit
from joinable_index.store.faults import Fenced
from joinable_index.store.store import Store

MOST_KEYS = 2_000_000
# The field of the same name in `state` gets a new value whenever one of these hashes changes.
WANTED, DOMAINS = "wanted_keys", "key_domains"
_PAGE_BYTES = 2**18
_CALL_PAGES = 8


@dataclass(frozen=True)
class KeyDomain(Serialisable):
    """What is stored of one key: `pages` of its tally, or the reason `why_not`.

    A reader's domain counts while its table has this `stamp`. A follower's has none, since the
    follower keeps it up to date. `version` changes with the tally.
    """

    stamp: int | None
    version: str = sparse("")
    pages: int = sparse(0)
    why_not: str = sparse("")


class KeyDomains:
    """The wanted keys and their domains, each by `Key.digest`. Use it as a store's companion."""

    def __init__(self, store: Store) -> None:
        self._shard = store.shards[0]
        self._wanted: tuple[bytes | None, Mapping[str, Key]] = None, {}
        self._domains: tuple[bytes | None, Mapping[str, KeyDomain]] = None, {}

    def wanted(self) -> Mapping[str, Key]:
        """It is the very same object while nothing has changed, as is that of `domains`."""
        if (sign := self._shard.state_fields(WANTED)[0]) != self._wanted[0]:
            stored = self._shard.whole_hash(WANTED).items()
            self._wanted = sign, {id.decode(): Key.from_dict(json.loads(x)) for id, x in stored}
        return self._wanted[1]

    def sign(self) -> bytes | None:
        """It differs whenever a domain does."""
        return self._shard.state_fields(DOMAINS)[0]

    def domains(self) -> Mapping[str, KeyDomain]:
        if (sign := self.sign()) != self._domains[0]:
            stored = self._shard.whole_hash(DOMAINS).items()
            found = {id.decode(): KeyDomain.from_dict(json.loads(x)) for id, x in stored}
            self._domains = sign, found
        return self._domains[1]

    def want(self, keys: Collection[Key]) -> None:
        """Make these the wanted keys, and free the domains of all others."""
        new, old = {key.digest: key for key in keys}, self.wanted()
        if new.keys() == old.keys():
            return
        commit = Commit(frees=new.keys() <= old.keys())
        for id in new.keys() - old.keys():
            commit.do("HSET", WANTED, id, json.dumps(new[id].to_dict()))
        for id in old.keys() - new.keys():
            commit.do("HDEL", WANTED, id)
            commit.do("HDEL", DOMAINS, id)
            commit.drop(f"key:{id}")
        commit.do("HSET", "state", WANTED, secrets.token_hex(8), DOMAINS, secrets.token_hex(8))
        commit.run(self._shard)

    def put(self, key: Key, found: KeyTally | str, stamp: int | None) -> KeyDomain:
        """Store a wanted key's grouped tally, or a clause that says why there is none.

        Raises `Fenced` if the key is no longer wanted.
        """
        if isinstance(found, KeyTally) and len(found.values) > MOST_KEYS:
            found = f"{key.table} has over {MOST_KEYS:,} different keys, which is the index's limit"
        data = found.to_bytes() if isinstance(found, KeyTally) else b""
        pages = [data[at : at + _PAGE_BYTES] for at in range(0, len(data), _PAGE_BYTES)]
        why_not = found if isinstance(found, str) else ""
        domain = KeyDomain(stamp, xxh3_64_hexdigest(data), len(pages), why_not)
        if domain == self.domains().get(key.digest):
            return domain
        commit = Commit()
        commit.expect(WANTED, key.digest, json.dumps(key.to_dict()).encode())
        commit.drop(f"key:{key.digest}")
        for number, page in enumerate(pages):
            commit.do("HSET", f"key:{key.digest}", number, page)
        commit.do("HSET", DOMAINS, key.digest, json.dumps(domain.to_dict()))
        commit.do("HSET", "state", DOMAINS, secrets.token_hex(8))
        commit.run(self._shard)
        return domain

    def tally(self, key: Key, domain: KeyDomain) -> KeyTally:
        """Raises `Fenced` if the domain has been replaced meanwhile."""
        pages = self._shard.fields(f"key:{key.digest}", range(domain.pages), _CALL_PAGES)
        data = b"".join(page or b"" for page in pages)
        if xxh3_64_hexdigest(data) != domain.version:
            raise Fenced("The key's domain changed while it was being read.")
        return KeyTally.from_bytes(data)
