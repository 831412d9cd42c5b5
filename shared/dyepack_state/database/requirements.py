"""What dyepack needs of a Redis. It is checked at start, so that nothing fails in mid-job."""

import re
from typing import Any

from redis import AuthenticationError, RedisError, ResponseError
from redis.exceptions import NoPermissionError

from dyepack_state import redis_keys
from dyepack_state.database import purging
from dyepack_state.database.connection import RedisAddress
from dyepack_state.errors import RedisFull, StoreError, is_out_of_memory

LEAST_VERSION = (7, 0)
ACL_RULES = (
    "~dyepack:* &dyepack:* +@read +@write +@scripting +@transaction +@pubsub +@connection "
    "-@dangerous +info +time +wait +bgrewriteaof +config|get"
)
# All that the scripts, this package and Celery send, by the fewest arguments that each takes.
COMMANDS = {
    0: "BGREWRITEAOF PING TIME UNWATCH",
    1: "DEL EXISTS GET HGETALL HKEYS HLEN HVALS INCR LLEN LPOP MGET PERSIST PTTL RPOP SCAN SCARD "
    "SMEMBERS SPOP SRANDMEMBER STRLEN SUBSCRIBE TYPE UNLINK WATCH ZCARD ZPOPMIN",
    2: "APPEND BRPOP EXPIRE HDEL HEXISTS HGET HMGET HSCAN INCRBY LINDEX LPUSH MSET PEXPIRE PUBLISH "
    "RENAME RPUSH SADD SET SETNX SREM SSCAN WAIT ZREM ZSCAN ZSCORE",
    3: "GETRANGE HINCRBY HINCRBYFLOAT HSET HSETNX LRANGE LREM SETRANGE ZADD ZCOUNT ZRANGE "
    "ZRANGEBYSCORE ZREMRANGEBYSCORE ZREVRANGEBYSCORE",
}


def check_redis(redis: Any, address: RedisAddress, replicas: int) -> tuple[str, ...]:
    """Refuse a Redis that cannot do the work or may drop keys. Warn of one that may lose some."""
    try:
        info = redis.info()
        _require_kind(info, address)
        lacking = _lacking(redis, replicas)
    except RedisError as error:
        raise unusable(address, error) from error
    if needed := [command for command in lacking if command != "BGREWRITEAOF"]:
        raise StoreError(
            f"Redis at {address} does not let this user run {', '.join(needed)} on dyepack's keys "
            f"and channels. Give the user these ACL rules: {ACL_RULES}"
        )
    try:
        fsync = redis.config_get("appendfsync").get("appendfsync", "unknown")
    except ResponseError:
        fsync = "unknown"
    warnings = []
    if not info.get("aof_enabled") or fsync != "always":
        cause = f"appendfsync is {fsync}" if info.get("aof_enabled") else "appendonly is off"
        warnings.append(
            f"Redis at {address} is not durable ({cause}): a crash may lose the record of copies "
            "already handed out, which cannot be traced until they are issued again. "
            "Set appendonly yes and appendfsync always."
        )
    if info.get("connected_slaves") and not replicas:
        warnings.append(
            "Redis has replicas, and a failover to one that lags may lose the record of copies "
            "already handed out. Set DYEPACK_REDIS_REPLICAS to the number that must confirm them."
        )
    if lacking and info.get("aof_enabled"):
        warnings.append(purging.FORBIDDEN)
    return tuple(warnings)


def unusable(address: RedisAddress, error: RedisError) -> StoreError:
    if isinstance(error, AuthenticationError):
        return StoreError(f"Redis at {address} refused the user name or password in the URL.")
    if is_out_of_memory(error):
        return RedisFull()
    if isinstance(error, ResponseError):
        return StoreError(f"Redis at {address} refused a command: {error}")
    # A sentinel's error lists its connections' settings, so only its first clause is shown.
    cause = str(error).partition(" : ")[0].rstrip(".")
    return StoreError(f"Cannot reach Redis at {address}: {cause}. Is it running?")


def _require_kind(info: dict[str, Any], address: RedisAddress) -> None:
    # Valkey gives the version of Redis that it is compatible with.
    version = str(info.get("redis_version", ""))
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < LEAST_VERSION:
        raise StoreError(
            f"Redis at {address} is version {version or 'unknown'}, which is too old. Upgrade it "
            f"to Redis {'.'.join(map(str, LEAST_VERSION))} or later, or to Valkey."
        )
    if info.get("cluster_enabled"):
        raise StoreError("Redis Cluster is not supported. Use one primary, or Sentinel.")
    # Refused even with no maxmemory: setting one later would start evicting without a restart.
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        raise StoreError(
            f"Redis at {address} may evict keys (maxmemory-policy is {policy}), which would "
            "lose the means to trace copies. Set maxmemory-policy to noeviction."
        )


def _lacking(redis: Any, replicas: int) -> list[str]:
    """Redis checks a command as it joins a transaction, and this transaction is never run.

    Lua's `acl_check_cmd` is no way to ask: it can crash Redis 7.0 and Valkey 9.1.
    """
    redis.evalsha(redis.script_load("return 1"), 0)
    probes = [
        (command, *[f"{prefix}any"] * count)
        for count, commands in COMMANDS.items()
        for command in commands.split()
        for prefix in (redis_keys.KEPT, redis_keys.BULK, redis_keys.LIVE)
        if replicas or command != "WAIT"
    ]
    lacking, connection = set(), redis.connection_pool.get_connection()
    try:
        for command in ("MULTI", "EXEC", "MULTI"):
            connection.send_command(command, check_health=False)
            connection.read_response()
        connection.send_packed_command(connection.pack_commands(probes), check_health=False)
        for command, *_ in probes:
            try:
                connection.read_response()
            except ResponseError as error:
                if isinstance(error, NoPermissionError) or "unknown command" in str(error):
                    lacking.add(command)
    finally:
        connection.disconnect()
        redis.connection_pool.release(connection)
    return sorted(lacking)
