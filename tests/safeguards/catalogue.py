"""Each safeguard: the text that holds it, the text without it, and the tests that must then fail."""

from tests.safeguards.patching import Safeguard


def _guard(file, sound, broken, *tests):
    return Safeguard(f"gateway/{file}", sound, broken, tests)


_INVARIANTS, _RECORDS = "people/test_invariants.py::test_", "credentials/test_other_records.py::test_"
_LATE, _RESTORED = "doubt/test_late_writes.py::test_", "doubt/test_restored_store.py::test_"
_DEVICES, _VERDICTS = "doubt/test_devices.py::test_", "credentials/test_verdicts.py::test_"
_GAPS = "safeguards/test_narrow_cases.py::test_"
_LOCKDOWN, _NEWCOMERS = "access/test_lockdown.py::test_", "people/test_newcomers.py::test_"

SAFEGUARDS = {
    "narrows-beyond-cards": _guard(
        "model/people.py",
        "_access(before).exceeds(_access(after))",
        "bool(_access(before).cards - _access(after).cards)",
        _GAPS + "every_kind_of_revocation_is_known_as_one_before_the_target_is_read",
    ),
    "doubting-across-a-restore": _guard(
        "delivery/worker.py",
        "attempt if self._target.epoch == begun_in else attempt.unconfirmed()",
        "attempt",
        "doubt/test_restores_in_flight.py::test_a_card_is_not_called_gone_when_the_unit_is_restored_after_the_read_back",
    ),
    "reconciling-after-commits": _guard(
        "reconcile/reconciler.py",
        "            await self._store.database.await_commits(target.name)\n",
        "",
        "cluster/test_reset_during_a_commit.py::test_someone_whom_the_restore_lets_in_again_is_switched_off_again",
    ),
    "sparing-unsettled-records": _guard(
        "reconcile/drift.py",
        "        await self._spare_unsettled()\n",
        "",
        _GAPS + "a_record_whose_creation_went_unanswered_is_no_stray",
    ),
    "still-stray": _guard(
        "delivery/claims.py",
        "in await _still_stray(transaction, target, due)]",
        "in due]",
        _GAPS + "a_stray_that_finds_its_person_before_its_removal_stays",
    ),
    "waiting-for-the-disk": _guard(
        "store/engines.py",
        "synchronous=FULL",
        "synchronous=OFF",
        "guards/test_restore.py::test_sqlite_waits_for_the_disk_at_each_commit_and_overwrites_what_is_deleted",
    ),
    "looking-after-a-kill": _guard(
        "delivery/claims.py",
        "        delivery.in_doubt = True\n",
        "",
        _GAPS + "a_kill_during_a_creation_makes_no_twin",
    ),
    "looking-before-creating": _guard(
        "model/deliveries.py",
        "self.in_doubt = not outcome.confirmed",
        "self.in_doubt = False",
        _INVARIANTS + "a_lost_reply_makes_no_twin",
    ),
    "reading-back": _guard(
        "delivery/courier.py",
        "written.acknowledged and not parcel.revokes and",
        "written.acknowledged and",
        _INVARIANTS + "a_revocation_is_read_back",
    ),
    "revoking-alone": _guard(
        "delivery/courier.py",
        "        too_wide = [parcel for parcel in parcels if parcel.narrowed]\n",
        "        too_wide = []\n",
        _INVARIANTS + "a_bad_address_never_keeps_a_lost_card_alive",
    ),
    "revocations-first": _guard(
        "delivery/pacing.py",
        "order = [Track.NEW_REVOCATIONS, *(",
        "order = [Track.OTHERS, Track.NEW_REVOCATIONS, *(",
        _INVARIANTS + "a_revocation_passes_the_queue",
    ),
    "asking-other-records": _guard(
        "delivery/courier.py",
        "            if asked:\n",
        "            if False:\n",
        _RECORDS + "every_way_of_stopping_someone_names_a_twin_made_since",
    ),
    "earlier-holders": _guard(
        "services/exposure.py",
        "leaving = await withdrawals.pending(connection, stopped)",
        "leaving = []",
        _RECORDS + "a_moved_card_is_not_revoked_while_its_earlier_holder_is_stuck",
    ),
    "unconfirmed-is-not-dead": _guard(
        "proof/verdicts.py",
        "waiting = await withdrawals.pending(connection, keys)",
        "waiting = []",
        _LATE + "the_verdict_is_unproven_meanwhile",
    ),
    "holding-for-late-writes": _guard(
        "model/doubt.py",
        "return revision != self.revision and now < self.holds_until",
        "return False",
        _LATE + "the_verdict_is_unproven_meanwhile",
    ),
    "reading-after-the-hold": _guard(
        "delivery/parcels.py",
        "self.claim.delivery.revision, self.begun_at)",
        "self.claim.delivery.revision, time.time())",
        "doubt/test_slow_attempts.py::test_a_read_from_before_a_late_write_was_due_confirms_nothing",
    ),
    "lookout": _guard(
        "supervisor.py",
        "checker, Lookout(target, target.adapter.people, self._store))",
        "checker)",
        _LATE + "one_that_lands_later_still_is_undone_unasked_after_a_restart",
    ),
    "504-may-land": _guard(
        "port/link.py",
        "if reply.status in _GAVE_UP_WAITING:",
        "if False:",
        _LATE + "the_verdict_is_unproven_meanwhile",
    ),
    "restore-hold": _guard(
        "delivery/goals.py",
        "if restored_at is None or goal.plan is None or claim.person is None:",
        "if True:",
        _RESTORED + "deliveries_that_were_pending_in_the_copy_create_nobody",
        _RESTORED + "an_edit_gives_and_takes_only_what_it_says",
    ),
    "preview-check": _guard(
        "reconcile/restores.py",
        "if not _gains(survey).issubset(previewed or ()):",
        "if False:",
        _RESTORED + "a_preview_confirms_no_more_than_it_showed",
    ),
    "device-check": _guard(
        "targets.py",
        "if device not in (None, standing.device):",
        "if False:",
        _DEVICES + "units_that_swap_addresses_get_no_write_and_confirm_no_revocation",
    ),
    "link-check": _guard(
        "delivery/goals.py",
        "if record and not is_theirs(record, claims[n])]",
        "if False]",
        _RECORDS + "a_record_that_was_made_over_to_someone_else_is_not_deleted",
    ),
    "timers": _guard(
        "runtime.py",
        "jobs += [tasks.spawn(Timers(store, gateway.targets).run())]",
        "pass",
        _DEVICES + "people_are_switched_off_by_our_clock_too_and_a_wrong_clock_is_shown",
    ),
    "setting-aside-first": _guard(
        "delivery/courier.py",
        """            await self._set_aside(unsaved)
        with loose_writes() as loose:
            try:
                results = await self._people.write([Change(p.assignment, p.record, profile) for p, profile in changes])
""",
        """            pass
        with loose_writes() as loose:
            try:
                results = await self._people.write([Change(p.assignment, p.record, profile) for p, profile in changes])
                if unsaved:
                    await self._set_aside(unsaved)
""",
        "people/test_slips.py::test_a_2n_entry_comes_back_as_it_was",
    ),
    "newcomers-revision": _guard(
        "store/deliveries.py",
        "AND revision = ?2 AND status",
        "AND revision >= ?2 AND status",
        _NEWCOMERS + "a_change_while_the_batch_is_under_way_is_not_confirmed_by_it",
    ),
    "newcomers-other-records": _guard(
        "delivery/courier.py",
        "if answer.found or answer.dormant:",
        "if False:",
        _NEWCOMERS + "a_hand_made_record_with_a_newcomers_card_is_named",
    ),
    "crowd-other-records": Safeguard(
        "adapters/twon/holdings.py",
        "if key in column:",
        "if False:",
        ("people/test_intake.py::test_a_hand_made_record_with_one_of_the_cards_is_named",),
    ),
    "barred-cards": _guard(
        "services/editor.py",
        "if after and self._revoked:",
        "if False:",
        _VERDICTS + "tonights_list_does_not_bring_back_a_lost_card_until_it_is_released",
    ),
    "lockdown-read-back": _guard(
        "delivery/warden.py",
        "failure = found.obstacle if found.blocked else refusal or found.obstacle or _NOT_TAKEN",
        "failure = None",
        _LOCKDOWN + "a_door_that_is_not_secured_is_not_called_applied",
    ),
    "lifting-only-our-blocks": _guard(
        "delivery/warden.py",
        "state.ours |= bool(each.ours and (wanted or not self._wanted))",
        "state.ours |= wanted",
        _LOCKDOWN + "a_block_that_was_there_stays_and_the_exempt_are_listed",
    ),
    "missing-schedule-is-closed": Safeguard(
        "adapters/twon/hours.py",
        """return Failure(Code.NOT_FOUND, f"the unit has no entry named {entry} without credentials", "groups")""",
        "return ()",
        ("access/test_twon_grants.py::test_what_the_unit_lacks_fails_closed",),
    ),
    "put-keeps-dates": _guard(
        "model/people.py",
        'KEPT_IF_LEFT_OUT = ("pin", "group_validity", ',
        'KEPT_IF_LEFT_OUT = ("pin", ',
        "access/test_for_a_while.py::test_the_target_itself_keeps_the_dates_of_an_only_membership",
    ),
    "brake": _guard(
        "reconcile/reconciler.py",
        "if removals <= confirmed:",
        "if True:",
        "reconcile/test_reconcile.py::test_the_brake_holds_removals_past_the_share_and_mends_the_rest",
    ),
}
