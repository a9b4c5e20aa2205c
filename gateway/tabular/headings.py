"""What a heading may mean."""

import re
from collections.abc import Mapping, Sequence
from itertools import product

from gateway.model.fields import suggestion
from gateway.tabular import Unreadable, folded, vocabulary

_A_CARD = ("card", "badge", "fob", "credential")


def _each_of(*words: Sequence[str]) -> str:
    return ", ".join(map(" ".join, product(*words)))


_USUAL = {
    "id": "employee id, employee number, employee no, emp id, emp no, staff id, staff number, staff no, person id, "
    "personnel number, personnel no, user id, worker id",
    "first_name": "first, given name, forename",
    "last_name": "last, surname, family name",
    "email": "email address, mail, work email",
    "phone": "phone number, phone no, telephone, tel, mobile, mobile phone, mobile number, cell, work phone",
    "active": "enabled, is active, status",
    "valid_from": "start, start date, from, activation date",
    "valid_until": "valid to, until, end, end date, expires, expiry, expiry date, expiration, expiration date",
    "groups": "group, access group, access groups",
    "cards": "card, card number, card no, card id, card uid, badge, badges, badge number, badge id, rfid",
    "pin": "pin code, pin number",
    "plates": "plate, license plate, licence plate, license plates, licence plates, number plate",
}
# These count only in a file that has no usual heading for the field.
_RARER = {
    "id": "personalnummer, personalnr, matricule, osobní číslo, personeelsnummer, número de empleado",
    "first_name": "vorname, prénom, voornaam, křestní jméno, förnamn, imię",
    "last_name": "nachname, familienname, nom de famille, achternaam, příjmení, apellido, apellidos, cognome, nazwisko",
    "email": "user mail",
    "groups": "cardholder group, cardholder groups, gruppen",
    "cards": "card numbers, badge numbers, fob, fob number, kartennummer, ausweisnummer, číslo karty",
    "name": "full name, display name, employee name, user name, cardholder name, nom, naam",
    "facility": "facility code, facility number, card facility, card facility code, fc",
    "rehired": "rehire date, rehired on, date of rehire, wiedereintritt",
    "hired": "hire date, date hired, date of hire, latest hire date, last hire date, most recent hire date, "
    "eintritt, eintrittsdatum",
    "card_active": "kartenstatus, ausweisstatus, " + _each_of(_A_CARD, ("status", "state", "active", "enabled")),
    "card_lost": ", ".join(
        (
            "lost, is lost, stolen, lost/stolen, lost or stolen, reported lost, date lost, date stolen",
            _each_of(("lost", "stolen"), (*_A_CARD, "date", "on")),
            _each_of(_A_CARD, ("lost", "stolen", "returned", "revoked"), ("", "date", "on")),
        )
    ),
    "card_format": "credential format, badge format, wiegand format",
}
# Any number of these count together, since each can say that someone has left.
_OF_LEAVING = {
    "active": "account enabled, is enabled, account status, active status, employment status, employee status, "
    "emp status, worker status, staff status, user status, hr status, position status, cardholder status, employed, "
    "is employed, currently active, aktiv, aktiviert, beschäftigungsstatus, mitarbeiterstatus, actif, statut, activo, "
    "estado del empleado, ativo, attivo, actief, aktivní, aktywny, payroll status, user account control",
    "left": "deleted, is deleted, terminated, is terminated, disabled, is disabled, account disabled, inactive, "
    "is inactive, deactivated, suspended, is suspended, archived, is archived, blocked, leaver, is leaver, has left, "
    "gesperrt, gelöscht, inaktiv, deaktiviert, ausgeschieden, ausgetreten, inactif, désactivé, supprimé, inactivo, "
    "inactief, neaktivní, block sign in, sign in blocked, block credential, blocked credential",
    "valid_until": "termination date, terminated date, terminated on, date terminated, date of termination, term date, "
    "leaving date, leave date, date of leaving, date left, leaver date, exit date, date of exit, separation date, "
    "departure date, last day, last working day, last day of work, last day worked, last date worked, contract end, "
    "contract end date, contract expiry, contract expiry date, contract until, end of contract, employment end, "
    "employment end date, end of employment, end employment date, employee leave date time, account expires, "
    "account expiration date, account expiry, account expiry date, expires on, expires at, expire date, valid thru, "
    "valid through, valid till, deactivation date, austritt, austrittsdatum, vertragsende, befristet bis, gültig bis, "
    "ablaufdatum, enddatum, date de sortie, date de départ, date de fin, date de fin de contrat, fin de contrat, "
    "date d'expiration, fecha de baja, fecha de cese, fecha de fin, fin de contrato, data di cessazione, "
    "data cessazione, data fine contratto, data de saída, data de demissão, datum uit dienst, uit dienst, einddatum, "
    "datum ukončení, platnost do, data zwolnienia, slutdatum, sluttdato, "
    "letzter arbeitstag, endda, fecha de salida, date fin contrat, data de desligamento, relieving date, term dt, "
    "access until, access end date, payroll termination date, actual termination date, last date of employment, "
    "last day of employment, valid up to, access ends, contract ends, fecha baja, fin du contrat, einde contract, "
    "ende der beschäftigung",
}
FIELDS = tuple(_USUAL)
# What else a column can be: one for both names, one in which yes means inactive, two that complete a card,
# two that say whether the row's cards work, and two dates before which a termination no longer counts.
ROLES = (*FIELDS, "name", "left", "facility", "card_format", "card_active", "card_lost", "rehired", "hired")
ATTRIBUTE, LEFT_OUT = "attributes.", "-"


def _by_spelling(spellings: Mapping[str, str]) -> dict[str, str]:
    return {spelling: role for role, listed in spellings.items() for spelling in vocabulary(f"{role},{listed}")}


USUAL, RARER, OF_LEAVING = map(_by_spelling, (_USUAL, _RARER, _OF_LEAVING))
_SPEAKS_OF_LEAVING = re.compile(
    r"terminat|leaver|leaving|^left|left(on|date|company)|^exit|separat|resign|retire(d|mentdate)|expir|deactiv|disabled"
    r"|inactiv|delet|suspen[ds]|blocked|archived|offboard|status|active|enabled|enddate|enddt|endson|lastday"
    r"|lastwork|contractend|contractdate|validuntil|dismiss|employed|austritt|ausgesch|befrist|gesperrt|kundig|aktiv"
    r"|vertragsende|ablauf|sortie|findecontrat|datede(fin|depart)|statut|debaja|cessazion|uitdienst|einddatum|ukonc|zwoln"
    r"|until|^term(d|dt|date)|end(d|dt|ed)?$|ende$|bis$|salida|^d.*fin|deslig|demiss|reliev|locked|signin|revok|quit|fired"
    r"|fechafin|termino|egreso|uscita|rescis|findevalid|^lwd$|finish|cessation|(contract|valid|date)to(date)?$|odchod"
    r"|konec|laatstewerk|geldigtot|увольн|退職|离职|iscurrent|currentemp|indienst|stat$"
    r"|^exp(date|dt)$|^(effective)?(to|thru)(date)?$|^end(s|ing)$|^endof|^final(working)?day|^depart(ed|ure)|^dol$"
    r"|^cease|^discharge|^redundan|^severancedate|^retirement$|^(is)?(removed|cancell?ed|banned|valid)$|hasaccess"
    r"|accessallowed|onpayroll|^(former|ex)emp|^beschaftigt$|entlass|licenciement|datederadiation|rupture|deretiro"
    r"|vencimiento|scadenza|vervaldatum|validade|slutdato|ophør|fratrad|konca|zakoncz|paattymis|kilepes|статус|активен"
    r"|在职|^(is)?(barred|blacklisted|gone|activated|authori[sz]ed|allowed|access)$|^(zutritt|gultig|freigegeben)$"
    r"|^(bloque|bloqueado|geblokkeerd|habilitado|vigente|abilitato|inservice|canlogin|loginallowed)$|accountlock"
)
# Over dates, and as whole words.
_SPEAKS_OF_AN_END = re.compile(
    r"\b(end|ends|ending|ende|einde|fin|fim|fine|baja|cese|stop|out|off|upto|thru|leaves?|release|death|void|abgang"
    r"|vystupu?|(employed|employment|active|access|valid up) to|last (date$|(date of )?(employ|paid|shift)\w*))\b"
)
_OF_SOMETHING_ELSE = re.compile(
    r"marital|marriage|civil(?!serv)|famil|tax|filing|veteran|military|smok|student(?!.*end)|flsa|exempt|union|password|pwd|passport"
    r"|licen[cs]e|certif|training(?!contract)|insurance|medical|probation|benefit|mfa|twofactor|2sv|sync|mailbox|invitation"
    r"|lastactive|activedirectory(?!.*(abled|status))|interactive|daysleft|last(signin|log)|weekend|friend|attend|stipend|equit|define|signincount|signinname"
)
_OF_DEAD_CARDS = (
    re.compile("|".join((*_A_CARD, "karte", "ausweis"))),
    re.compile(r"lost|stolen|returned|revok|cancel|void|verl(oren|ust)|gestohlen"),
)
_AS_A_QUESTION = re.compile(r"(yn|yesno|jn|janein|flag|indicator|ind)$")
_GIVES_THE_CAUSE = re.compile(r"reason|type|categ|note|comment|grund|motif|motivo")
_KIND_OF_STATUS = re.compile(r"stat(us|e)(type|categ)")


def speaks_of_leaving(heading: str, *, dated: bool) -> bool:
    plain, words = folded(heading), " ".join(map(folded, re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", heading))).strip()
    speaks = _SPEAKS_OF_LEAVING.search(plain) or (dated and _SPEAKS_OF_AN_END.search(words))
    return bool(speaks) and not _OF_SOMETHING_ELSE.search(plain)


def speaks_of_dead_cards(heading: str) -> bool:
    return all(pattern.search(folded(heading)) for pattern in _OF_DEAD_CARDS)


def may_give_a_cause(heading: str) -> bool:
    return bool(_GIVES_THE_CAUSE.search(folded(heading)))


def is_a_kind_of_status(heading: str) -> bool:
    return bool(_KIND_OF_STATUS.search(folded(heading)))


def parse_map(pairs: Sequence[str]) -> dict[str, str]:
    """From `--map "Heading=field"`, written either way round. The field `-` leaves a column out."""
    found = {}
    for pair in pairs:
        heading, _, role = (part.strip() for part in pair.rpartition("="))
        if not _is_role(role) and _is_role(heading):
            heading, role = role, heading
        if not heading or not _is_role(role):
            raise Unreadable(
                f"--map {pair!r} must be HEADING=FIELD, with a field such as last_name{suggestion(role, ROLES)}"
            )
        found[folded(heading)] = role
    return found


def _is_role(name: str) -> bool:
    return name in (*ROLES, LEFT_OUT) or name.startswith(ATTRIBUTE)


def role_of(heading: str, mapped: Mapping[str, str]) -> str | None:
    """Judged by itself. `columns` settles what depends on the others."""
    heading, plain = heading.strip(), folded(heading)
    if plain in mapped:
        return None if mapped[plain] == LEFT_OUT else mapped[plain]
    if heading.lower().startswith(ATTRIBUTE):
        return ATTRIBUTE + heading[len(ATTRIBUTE) :]
    if plain in OF_LEAVING and plain not in USUAL:
        return OF_LEAVING[plain]
    if (
        OF_LEAVING.get(question := _AS_A_QUESTION.sub("", plain), USUAL.get(question)) in ("active", "left")
        and question != plain
    ):
        return OF_LEAVING.get(question, "active")
    role = USUAL.get(plain) or RARER.get(plain)
    return None if role in mapped.values() and not _adds_to_a_mapped_one(plain, role) else role


def _adds_to_a_mapped_one(plain: str, role: str | None) -> bool:
    return role in ("active", "valid_until") and plain not in ("status", "end", "until")
