"""Serving the API on a socket until told to stop."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import structlog
from aiohttp import web

from gateway import garbage, tasks
from gateway.api.app import create_app
from gateway.config import Config, ServerTls, load_config
from gateway.model.errors import CannotStart
from gateway.runtime import Gateway
from gateway.signals import on_signals, stop_requested

log = structlog.get_logger()
# Seconds that requests under way get at a stop.
_GRACE = 10.0
# Room for every filter at its longest, in any script.
_LONGEST_URL = 32 * 1024


@dataclass(frozen=True)
class Server:
    gateway: Gateway
    app: web.Application
    url: str
    tls: ssl.SSLContext | None

    async def reload(self, path: Path) -> None:
        """A file that cannot be used changes nothing."""
        try:
            config = load_config(path)
            if config.tls:
                server_context(config.tls)
            await self.gateway.apply(config)
        except CannotStart as error:
            log.error("the config was refused, and the old one stays", cause=str(error))
            self.gateway.config_error = str(error)
            return
        self.gateway.config_error = None
        if self.tls and config.tls:
            self.tls.load_cert_chain(config.tls.cert_file, config.tls.key_file)
        log.info("config reloaded", targets=list(config.targets))


def server_context(tls: ServerTls) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(tls.cert_file, tls.key_file, password="")
    except OSError as error:
        raise CannotStart(
            f"{tls.cert_file} and {tls.key_file} are no certificate with its plain key: {error}"
        ) from None
    return context


@asynccontextmanager
async def serving(config: Config, *, restored: bool = False) -> AsyncIterator[Server]:
    """Raises `CannotStart`."""
    tls = server_context(config.tls) if config.tls else None
    async with Gateway.running(config, restored=restored) as gateway:
        runner = web.AppRunner(
            create_app(gateway),
            access_log=None,
            shutdown_timeout=_GRACE,
            auto_decompress=False,
            lingering_time=3,
            max_line_size=_LONGEST_URL,
        )
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, *config.address, ssl_context=tls, backlog=1024).start()
            except OSError as error:
                raise CannotStart(f"cannot listen on {config.listen}: {error.strerror}") from None
            host, port = config.listen.rpartition(":")[0], runner.addresses[0][1]
            yield Server(gateway, runner.app, f"{'https' if tls else 'http'}://{host}:{port}", tls)
        finally:
            await runner.cleanup()


async def serve(config: Config, path: Path, *, restored: bool = False) -> None:
    stop, reload = stop_requested(), asyncio.Event()
    on_signals(reload.set, "SIGHUP")
    async with serving(config, restored=restored) as server:

        async def reload_when_asked() -> None:
            await tasks.wait_for(reload, None)
            await server.reload(path)

        collector = tasks.spawn(garbage.collect_now_and_then())
        reloader = tasks.spawn(tasks.forever(reload_when_asked, "reload"))
        log.info("serving", url=server.url, site=config.site, node=server.gateway.database.node)
        await stop.wait()
        await tasks.cancel(reloader, collector)
    log.info("stopped")
