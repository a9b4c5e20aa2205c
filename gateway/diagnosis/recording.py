"""`check --record`: all that was said to a target and by it, scrubbed, in a form that a test can replay."""

from collections.abc import Sequence
from typing import Any

from pydantic import SecretStr

from gateway.diagnosis.scrubbing import Scrubber
from gateway.diagnosis.target import Scope
from gateway.diagnosis.trial import PERSON_ID
from gateway.model.deliveries import person_tag
from gateway.model.operations import MASK
from gateway.port import Finding, Reply, Request
from gateway.targets import Target

FORMAT = 1
_NOT_FOR_OTHERS = {"url", "username", "tls", "door_names"}


class Recorder:
    def __init__(self, target: Target) -> None:
        self._target, self._exchanges = target, list[dict[str, Any]]()
        hidden = [*target.config.secrets(), target.config.username, target.link.host]
        self._scrubber = Scrubber(person_tag(target.site, PERSON_ID), hidden, target.adapter.impersonal_keys)
        target.link.tap = self._hear

    def _hear(self, request: Request, reply: Reply) -> None:
        """A request's headers are left out, since logins and sessions travel there."""
        texts = ((request.body or b"").decode(errors="replace"), reply.body.decode(errors="replace"))
        path, body, answer = self._scrubber.exchange(request.path, *texts, write=request.write)
        headers = [["WWW-Authenticate", self._scrubber.words(v)] for v in reply.headers.getall("WWW-Authenticate", ())]
        headers += [["Content-Type", value] for value in reply.headers.getall("Content-Type", ())]
        said = {"method": request.method, "path": path, "body": body}
        self._exchanges.append(said | {"status": reply.status, "headers": headers, "reply": answer})

    def document(self, scope: Scope, findings: Sequence[Finding]) -> dict[str, Any]:
        config = self._target.config
        settings = config.model_dump(mode="json", exclude=_NOT_FOR_OTHERS, exclude_unset=True)
        settings |= {key: MASK for key, value in vars(config).items() if isinstance(value, SecretStr)}
        return {
            "site": self._target.site,
            "settings": settings,
            "scope": scope._asdict(),
            "findings": [[each.level, self._scrubber.finding(each.message)] for each in findings],
            "exchanges": self._exchanges,
        }
