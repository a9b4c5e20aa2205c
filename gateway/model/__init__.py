"""The vocabulary of the gateway: people, groups, deliveries, operations, doors, events and errors. No I/O."""
