"""One package per vendor. Each imports only `gateway.model` and `gateway.port`."""
