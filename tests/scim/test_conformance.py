"""An independent judge of the protocol."""

import asyncio

import httpx2
import pytest
from scim2_client.engines.httpx2 import SyncSCIMClient
from scim2_tester import Status, check_server


@pytest.mark.outside
async def test_scim2_tester_passes(idp):
    def run():
        headers = {"Authorization": f"Bearer {idp.key}"}
        with httpx2.Client(base_url=f"{idp.site.url}/scim/v2", headers=headers, trust_env=False) as client:
            return check_server(SyncSCIMClient(client), seed=1)

    results = await asyncio.to_thread(run)
    assert [(each.title, each.status, each.reason) for each in results if each.status != Status.SUCCESS] == []
    assert {"User", "Group"} <= {each.resource_type for each in results} and len(results) > 100
