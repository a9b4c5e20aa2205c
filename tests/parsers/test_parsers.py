"""The parsers we wrote: they read what is well-formed, and fail only in our own way on what is not."""

import json
from contextlib import suppress

from hypothesis import given
from hypothesis import strategies as st

from adapters.genetec import credentials, envelope, occurrences
from adapters.genetec.markers import Markers
from adapters.genetec.stream import StreamParser
from adapters.tribefire import gm
from adapters.twon.digest import Challenge, offers
from gateway.model.cards import FORMAT_BITS, Card
from gateway.model.errors import Unanswered


def documents(*keys):
    """Any JSON, with these words as likely keys and values."""
    words = st.sampled_from(keys) | st.text(max_size=3)
    leaves = st.none() | st.booleans() | st.integers() | words
    return st.recursive(
        leaves, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(words, inner, max_size=4), max_leaves=12
    )


@given(
    st.lists(st.dictionaries(st.text(max_size=5), st.text('{}"\\é-a', max_size=9), max_size=3), max_size=4),
    st.booleans(),
    st.booleans(),
    st.integers(1, 80),
)
def test_the_stream_gives_each_event_once_and_as_soon_as_it_is_whole(events, legacy, blank_line, size):
    parser, found = StreamParser(), []
    for number, event in enumerate(events, 1):
        body = (
            json.dumps({"event": event}, indent=2)
            if legacy
            else json.dumps({"Rsp": {"Result": event}}, ensure_ascii=False)
        )
        keep_alive = "\r\n--GENETECBOUNDARY\r\nContent-type: text/plain\r\n\r\nKeepAlive\r\n"
        data = (keep_alive + "--GENETECBOUNDARY\r\nContent-type: text/json\r\n" + "\r\n" * blank_line + body).encode()
        found += [each for start in range(0, len(data), size) for each in parser.feed(data[start : start + size])]
        assert found == events[:number]


@given(st.lists(st.binary(max_size=30) | st.sampled_from([b"--GENETECBOUNDARY", b'{"event":', b"{", b"}"])))
def test_the_stream_finds_its_feet_after_any_noise(noise):
    parser = StreamParser()
    for chunk in noise:
        parser.feed(chunk)
    assert parser.feed(b'--GENETECBOUNDARY\r\n{"event": {"a": 1}}')[-1] == {"a": 1}


@given(
    documents("Rsp", "Status", "Result", "Ok", "Fail", "SdkErrorCode"), st.sampled_from(["Ok", "Fail", "Partial", "ok"])
)
def test_a_genetec_reply_is_understood_or_unreadable(document, status):
    with suppress(Unanswered):
        answer = envelope.parse({"Rsp": {"Status": status, "Result": document}})
        assert status != "ok" and (answer.error is None) == (status != "Fail")
        assert all(isinstance(row, dict) for row in answer.rows)


@given(documents("Type", "Keypad", "Code", "FormatId", "BitLength", "RawData", "CardId", "2031-01-01T00:00:00Z"))
def test_odd_credentials_and_events_break_nothing(value):
    assert credentials.parse({"Guid": "1" * 32, "Format": value}, Markers("north")).kind in ("card", "pin", "plate")
    event = occurrences.event_from({"EventType": 35, "Timestamp": value, "CardholderGuid": value}, "door")
    assert event is None or event.holder is None


@given(st.text(st.characters(min_codepoint=32, max_codepoint=126)), st.text("abc,= ", min_size=1), st.booleans())
def test_a_digest_challenge_is_read_whatever_stands_around_it(realm, nonce, folded):
    quoted = realm.replace("\\", "\\\\").replace('"', '\\"')
    headers = [f'Basic realm="{quoted}"', f'Digest realm="{quoted}", qop="auth-int, auth", nonce="{nonce}", stale=true']
    challenge = Challenge.pick(offers([", ".join(headers)] if folded else headers))
    assert (challenge.realm, challenge.nonce) == (realm, nonce)
    ((_, answered),) = offers([challenge.answer("user", "password", "GET", "/api/x?a=1")])
    assert (answered["realm"], answered["uri"], answered["nc"]) == (realm, "/api/x?a=1", "00000001")


@given(st.lists(st.text(max_size=8) | st.sampled_from(["Digest ", "nonce=", "algorithm=", '"', ", ", "\r\n"])))
def test_any_header_gives_no_challenge_or_one_with_a_clean_answer(parts):
    challenge = Challenge.pick(offers(["".join(parts)]))
    assert challenge is None or challenge.answer("user", "password", "GET", "/").isprintable()


def test_digest_agrees_with_the_example_in_rfc_2617():
    challenge = Challenge("testrealm@host.com", "dcd98b7102dd2f0e8b11d0f600bfb0c093")
    assert "6629fae49393a05397450978507c4ef1" in challenge.answer(
        "Mufasa", "Circle Of Life", "GET", "/dir/index.html", "0a4f113b"
    )


def _wrapped(kind, spell=lambda value: value):
    return lambda value: ({"value": spell(value), "_type": kind}, value)


_SCALARS = (
    (st.text(max_size=5) | st.booleans() | st.none()).map(lambda value: (value, value))
    | st.integers(-(2**63), 2**63).map(_wrapped("long", str))
    | st.decimals(allow_nan=False, allow_infinity=False, places=30).map(str).map(_wrapped("decimal"))
    | st.floats(allow_nan=False, allow_infinity=False).map(_wrapped("double"))
)
# Pairs of GM JSON and the plain JSON that it means.
_VALUES = st.recursive(
    _SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3).map(
            lambda pairs: ({"_type": "set", "value": [p[0] for p in pairs]}, [p[1] for p in pairs])
        )
        | st.dictionaries(st.text(max_size=3), inner, max_size=3).map(
            lambda pairs: (
                {"_type": "flatmap", "value": [x for k in pairs for x in (k, pairs[k][0])]},
                {k: pairs[k][1] for k in pairs},
            )
        )
    ),
    max_leaves=8,
)


@given(_VALUES)
def test_gm_values_keep_every_digit(pair):
    assert gm.plain(gm.decode(pair[0])) == pair[1]


@given(st.integers(1, 20), st.data())
def test_any_cycle_of_references_becomes_finite_json(length, data):
    back = data.draw(st.integers(0, length - 1))
    node = {"_ref": str(back)}
    for number in reversed(range(length)):
        node = {"_type": "a.B", "_id": str(number), "id": {"value": str(number), "_type": "long"}, "next": node}
    shown = gm.plain(gm.decode(node))
    for _ in range(length):
        shown = shown["next"]
    assert shown == {"_type": "a.B", "id": back}


@given(documents("_type", "_id", "_ref", "value", "set", "flatmap", "long", "double", "id"))
def test_anything_is_gm_json_or_unreadable(document):
    with suppress(Unanswered):
        assert isinstance(json.dumps(gm.plain(gm.decode(document))), str)


@given(st.sampled_from(list(FORMAT_BITS)), st.data())
def test_a_cards_text_reads_back_as_that_card(name, data):
    facility, number = (data.draw(st.integers(0, 2**bits - 1)) if bits else None for bits in FORMAT_BITS[name])
    card = Card(format=name, facility=facility, number=number)
    assert Card.parse(card.text) == card
