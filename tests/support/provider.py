"""An identity provider, as far as the gateway sees one, before a site with one 2N unit."""

from tests.support.site import eventually

USER = "urn:ietf:params:scim:schemas:core:2.0:User"
GROUP = "urn:ietf:params:scim:schemas:core:2.0:Group"
ENTERPRISE = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"
CARD = "04C7E21B"


def operation(op, path=None, *value):
    return {"op": op, **({"path": path} if path else {}), **({"value": value[0]} if value else {})}


class Provider:
    def __init__(self, site, key):
        self.site, self.key = site, key

    @classmethod
    async def of(cls, site, **scim):
        await site.add("lobby")
        site.config["scim"] = scim
        key = site.add_key("idp", "scim")
        return cls(await site.start(), key)

    async def call(self, method, path, body=None, *, expect=None, **query):
        headers = {"Content-Type": "application/scim+json"}
        answer = await self.site.call(method, f"/scim/v2{path}", body, key=self.key, headers=headers, **query)
        assert answer.status == (expect or {"POST": 201, "DELETE": 204}.get(method, 200)), answer.text
        assert answer.status == 204 or answer.headers["Content-Type"].startswith("application/scim+json")
        return answer.body if answer.text else None

    async def find(self, kind, text, **query):
        return (await self.call("GET", f"/{kind}", filter=text, **query))["Resources"]

    async def user(self, user_name="ode@corp.local", *, number=None, expect=None, **more):
        body = {"schemas": [USER], "userName": user_name, "name": {"givenName": "Ode", "familyName": "Brandt"}} | more
        body |= {ENTERPRISE: {"employeeNumber": number} | more.get(ENTERPRISE, {})} if number else {}
        return await self.call("POST", "/Users", body, expect=expect)

    async def patch(self, resource, *operations, expect=None, **query):
        kind = resource["meta"]["resourceType"]
        body = {"schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"], "Operations": operations}
        expect = expect or (204 if kind == "Group" else 200)
        return await self.call("PATCH", f"/{kind}s/{resource['id']}", body, expect=expect, **query)

    async def granting_group(self, name="Night", **more):
        group = await self.call("POST", "/Groups", {"schemas": [GROUP], "displayName": name} | more)
        answer = await self.site.call("PATCH", f"/v1/groups/{group['id']}", {"grants": [{"target": "lobby"}]})
        assert (answer.status, answer["name"]) == (200, name)
        return group

    async def badge_holder(self, person_id="e7", card=CARD, **more):
        answer = await self.site.put(person_id, **{"cards": [{"uid": card}], "email": "ode@corp.local"} | more)
        assert answer.status == 200, answer.text

    async def opens(self, card=CARD):
        """Once the unit has all that was stored."""

        async def is_settled():
            return not await self.site.metric('gateway_deliveries_pending{target="lobby"}')

        await eventually(is_settled)
        return self.site.systems["lobby"].lets_in(card)

    async def person(self, person_id="e7"):
        return (await self.site.get(f"/v1/people/{person_id}")).body
