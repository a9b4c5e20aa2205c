"""What a worker asks of the store for each batch must not cost more as the store grows. Counted in SQLite's steps."""

from functools import partial

from gateway.model.deliveries import Delivery
from gateway.store import deliveries, links, queue, sql, withdrawals
from gateway.store.withdrawals import Withdrawal

_QUERIES = {
    **{track.name: partial(queue.due, target="a", track=track, most=10) for track in queue.Track},
    "next due": partial(queue.next_due, target="a"),
    "alone": partial(queue.due_times_alone, target="a", most=3),
    "to review": partial(queue.to_review, most=10),
    "of people": partial(deliveries.of_people, ids=["p1", "p2"]),
    "of records": partial(deliveries.of_records, target="a", remote_ids=["1", "2"]),
    "totals": deliveries.totals,
    "untried": partial(queue.due_untried, target="a", most=10),
    "oldest revocations": deliveries.oldest_revocations,
    "new links": partial(links.note, target="a", ids=["p1", "p2"], remote_ids=["1", "2"]),
    "withdrawn from": partial(withdrawals.of_tags, target="a", tags=["t1", "t2"]),
    "withdrawn cards": partial(withdrawals.of_credentials, keys=["card:1", "card:2"], target="a"),
}


async def add_deliveries(numbers, transaction):
    changes = deliveries.DeliveryChanges(transaction)
    for number in numbers:
        for target in "ab":
            delivery = Delivery(f"p{number}", target, "applied", remote_id=str(number))
            if number % 2:
                delivery.queue(float(number))
            changes.put(delivery)
    await changes.save()
    await withdrawals.save(
        transaction.connection, [Withdrawal("a", f"t{n}", "credential", f"card:{n}") for n in numbers]
    )


async def steps_of_each(transaction):
    driver, steps = sql._driver(transaction.connection), dict.fromkeys(_QUERIES, 0)
    for name, ask in _QUERIES.items():
        driver.set_progress_handler(lambda name=name: steps.update({name: steps[name] + 1}), 1)
        await ask(transaction.connection)
    driver.set_progress_handler(None, 0)
    return steps


async def test_the_queue_is_read_by_its_indexes(site):
    await site.start()
    database = site.server.gateway.database
    await database.write(partial(add_deliveries, range(100)))
    small = await database.write(steps_of_each)
    await database.write(partial(add_deliveries, range(100, 3000)))
    large = await database.write(steps_of_each)
    assert all(small.values())
    assert {name: (small[name], steps) for name, steps in large.items() if steps > 2 * small[name]} == {}
