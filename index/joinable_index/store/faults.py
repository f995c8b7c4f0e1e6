"""What Redis's faults mean: how long each is worth waiting out, and what to tell the user."""

import re

from redis import exceptions

from joinable_index.errors import IndexMissing, JoinableError, Mismatch, Unavailable

FAULTS = (exceptions.RedisError, exceptions.RedisClusterException, OSError)

_ACL_IN_SCRIPT = "ACL failure in script|The user executing the script"
_BUSY_SECONDS = 60.0  # While the server loads its data, or a slot moves.


class Fenced(Unavailable):
    """Another writer came first; this write must start again."""


class Unreachable(Unavailable):
    """The server, or the node of a cluster that was needed, does not answer."""


def is_demoted(fault: Exception) -> bool:
    """Whether the connection leads to a server that is no primary now."""
    kinds = exceptions.ReadOnlyError | exceptions.MasterDownError
    return isinstance(fault, kinds) or "READONLY You" in str(fault)


def patience_seconds(fault: Exception, reconnect_seconds: float) -> float:
    busy = exceptions.BusyLoadingError | exceptions.TryAgainError | exceptions.AskError
    if isinstance(fault, busy):
        return _BUSY_SECONDS
    if isinstance(fault, exceptions.ClusterError) and "TTL exhausted" in str(fault):
        return _BUSY_SECONDS
    if isinstance(fault, exceptions.AuthenticationError | exceptions.TimeoutError):
        return 0
    if isinstance(fault, exceptions.ResponseError):
        is_failing_over = is_demoted(fault) or isinstance(fault, exceptions.ClusterDownError)
        return reconnect_seconds if is_failing_over else 0
    return reconnect_seconds


def explained(fault: Exception, address: str, clustered: bool, folder: str = "") -> JoinableError:
    """`folder` is that of an embedded index, whose user knows of no Redis."""
    where, text = f"Redis at {address}", str(fault).rstrip(".")
    if text.startswith("FENCED"):
        return Fenced("Another writer came first. Try again.")
    if text.startswith("NOINDEX"):
        return IndexMissing(f"{where} no longer holds the index. Write the domains again.")
    if text.startswith("REDEFINED"):
        return Mismatch(
            "The index was made again, or upgraded, since it was opened. Open it again."
        )
    if isinstance(fault, exceptions.OutOfMemoryError) or "OOM command" in text:
        return Unavailable(f"{where} is out of memory. Raise maxmemory or delete domains.")
    if "MISCONF" in text:
        return _unwritable(text, where, folder)
    if isinstance(fault, exceptions.BusyLoadingError):
        return Unavailable(f"{where} is still loading its data. Try again when it has finished.")
    if is_demoted(fault):
        return Unavailable(
            f"{where} is a read-only replica. Wait for the failover to end, or name the primary."
        )
    if isinstance(fault, exceptions.NoPermissionError) or re.search(_ACL_IN_SCRIPT, text):
        return Unavailable(
            f"{where} refuses access: {text.partition(' script:')[0]}. This user lacks a right; "
            "one who writes needs ~joinable:* +@all -@admin -@dangerous."
        )
    if isinstance(fault, exceptions.AuthenticationError):
        return Unavailable(f"{where} refuses access: {text}. Check the URL's user and password.")
    if isinstance(fault, exceptions.ClusterDownError):
        return Unreachable(
            f"The cluster at {address} is down: {text}. Bring its failed nodes back; with "
            "cluster-require-full-coverage no, the others go on serving."
        )
    if isinstance(fault, exceptions.ResponseError):
        return Unavailable(f"{where} refuses the work: {text}.")
    if clustered:
        return Unreachable(
            f"Cannot reach a node of the cluster at {address}: {text}. Start it again, "
            "or wait for a replica to take over."
        )
    return Unreachable(f"Cannot reach {where}: {text}. Check the URL and that it is running.")


def _unwritable(text: str, where: str, folder: str) -> Unavailable:
    """Redis takes no write once it has failed to save one, and tries again by itself."""
    said = re.search(r"AOF file: (.*?)(?: script:|$)", text)
    cause = said[1].rstrip(". ") if said else "its last snapshot failed"
    if folder:
        return Unavailable(
            f"The index in {folder} cannot write to its disk: {cause}. Free some space there, or "
            "move the folder to a larger disk, and run this again. What was saved before is kept."
        )
    return Unavailable(
        f"{where} cannot write to its disk: {cause}. Free some space in the folder that its "
        "setting dir names, or mend that folder's permissions. It then takes writes again."
    )
