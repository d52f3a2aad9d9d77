"""One way to run a script on a single Redis, a cluster or a Sentinel group."""

import asyncio
import logging
from typing import Any

import hiredis
from redis.asyncio import Redis, RedisCluster
from redis.exceptions import (
    AskError,
    AuthenticationError,
    ClusterError,
    MovedError,
    NoScriptError,
    OutOfMemoryError,
    ReadOnlyError,
    RedisClusterException,
    RedisError,
    ResponseError,
)

from hingeprox.store.address import Address
from hingeprox.store.errors import StoreRefused, StoreUnavailable
from hingeprox.store.options import StoreOptions
from hingeprox.store.script import Script
from hingeprox.store.topology import Topology

logger = logging.getLogger(__name__)

Argument = bytes | str | int | float

_CONCURRENT_CALLS = 64  # below the 100 connections at which redis-py's pools raise rather than wait
_PAUSES = (0.0, 0.02, 0.1)
_SLOWEST_BYTES_PER_SECOND = 10e6


class Connection:
    """Calls are resent after a broken connection, so every script must be safe to run twice."""

    def __init__(self, address: Address, options: StoreOptions) -> None:
        self._options = options
        self._topology = Topology(address, options.timeout)
        self._calls = asyncio.Semaphore(_CONCURRENT_CALLS)
        self._reachable = True

    async def run(self, script: Script, key: str, *args: Argument, size: int = 0, confirm: bool = False) -> Any:
        """`size`, the bytes to be moved, buys time. `confirm` waits for replicas, if any are asked for."""
        allowed = self._options.timeout + size / _SLOWEST_BYTES_PER_SECOND
        try:
            async with asyncio.timeout(allowed), self._calls:
                reply = await self._resend(script, key, args, confirm and self._options.wait_replicas > 0)
        except TimeoutError:
            await self._topology.doubt()
            raise self._unreachable(f"the store did not answer within {allowed:.1f} s") from None
        if not self._reachable:
            self._reachable = True
            logger.info("the store is reachable again")
        return reply

    async def close(self) -> None:
        await self._topology.close()

    async def _resend(self, script: Script, key: str, args: tuple[Argument, ...], confirm: bool) -> Any:
        failure: Exception | None = None
        for pause in _PAUSES:
            if pause:
                await asyncio.sleep(pause)
            try:
                client = await self._topology.client()
                if confirm:
                    return await self._run_confirmed(client, script, key, args)
                try:
                    return await _call(client, "EVALSHA", script.digest, 1, key, *args)
                except NoScriptError:
                    return await _call(client, "EVAL", script.source, 1, key, *args)
            except AuthenticationError as error:
                raise self._unreachable("the store refused the user name or password", error) from None
            except (ClusterError, ReadOnlyError, RedisClusterException, OSError) as error:
                failure = error
                await self._topology.doubt()
            except OutOfMemoryError:
                raise StoreRefused("the store's memory is full") from None
            except ResponseError as error:
                raise StoreRefused(f"the store refused the call: {error}") from None
            except RedisError as error:
                failure = error
        raise self._unreachable("the store is unreachable", failure)

    async def _run_confirmed(
        self, client: Redis | RedisCluster, script: Script, key: str, args: tuple[Argument, ...]
    ) -> Any:
        """WAIT covers only its own connection's writes, so both go down one pipeline."""
        wanted = self._options.wait_replicas
        if isinstance(client, RedisCluster):
            await client.exists(key)  # brings the slot map up to date
            primary = client.get_node_from_key(key)
            assert primary is not None
            node = self._topology.node((primary.host, int(primary.port)))
        else:
            node = client
        asking = False
        for _ in range(3):
            pipeline = node.pipeline(transaction=False)
            if asking:
                pipeline.execute_command("ASKING")
            pipeline.execute_command("EVAL", script.source, 1, key, *args)
            pipeline.execute_command("WAIT", wanted, int(self._options.timeout * 500))
            *_, reply, copies = await pipeline.execute(raise_on_error=False)
            if isinstance(reply, AskError):
                node, asking = self._topology.node((reply.host, reply.port)), not isinstance(reply, MovedError)
            elif isinstance(reply, Exception):
                raise reply
            elif isinstance(copies, Exception) or copies < wanted:
                raise StoreRefused(f"fewer than {wanted} of the store's replicas confirmed the write")
            else:
                return reply
        raise StoreUnavailable("the model is moving between the store's nodes")

    def _unreachable(self, message: str, cause: Exception | None = None) -> StoreUnavailable:
        if self._reachable:
            self._reachable = False
            logger.error(message, extra={"fields": {"cause": str(cause)} if cause else {}})
        return StoreUnavailable(message)


async def _call(client: Redis | RedisCluster, *command: Argument) -> Any:
    """On one server `execute_command` adds only retries and telemetry, which are off but still take time."""
    if isinstance(client, RedisCluster):
        return await client.execute_command(*command)
    # A connection closes itself if it fails or is cancelled midway, so none goes back with a reply still to come.
    connection = await client.connection_pool.get_connection()  # type: ignore[no-untyped-call]
    try:
        await connection.send_packed_command(hiredis.pack_command(command))  # type: ignore[arg-type]
        return await connection.read_response()
    finally:
        await client.connection_pool.release(connection)
