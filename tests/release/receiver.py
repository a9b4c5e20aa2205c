"""The far end of a webhook."""

from aiohttp import web
from aiohttp.test_utils import RawTestServer


class Receiver(RawTestServer):
    def __init__(self):
        super().__init__(self._take, host="127.0.0.1")
        self.accepted, self.accepting = [], True

    async def _take(self, request):
        if not self.accepting:
            return web.Response(status=503)
        self.accepted.append(await request.json())
        return web.Response(status=204)
