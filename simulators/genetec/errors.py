"""The failures that travel inside an HTTP 200."""


class SdkError(Exception):
    def __init__(self, code: str, message: str) -> None:
        if code == "TransactionFailed":
            message = f"Transaction Failed: {message}"
        super().__init__(message)
        self.code = code
        self.message = message

    def wrapped(self) -> "SdkError":
        """This error from a server that sends only the three codes ever recorded on the wire."""
        if self.code in ("UnableToRetrieveEntity", "TransactionFailed", "InvalidOperation"):
            return self
        return SdkError("TransactionFailed", self.message)


def invalid_operation(message: str) -> SdkError:
    return SdkError("InvalidOperation", message)


def invalid_value(text: str, expected: str) -> SdkError:
    return SdkError("InvalidValue", f"'{text}' is not a valid {expected}.")


def no_such_entity(reference: str) -> SdkError:
    return SdkError("UnableToRetrieveEntity", f"Could not get the entity, does it exist? Guid: {reference}")


def no_such_member(kind: str, name: str) -> SdkError:
    return SdkError("TransactionFailed", f"{kind} '{name}' not found on entity.")


def no_setter(name: str) -> SdkError:
    return invalid_operation(f"Property '{name}' does not have a setter.")
