"""The accesses that the simulator serves, and their models."""

from simulators.tribefire.model import EntityType, EnumType, ListType, MapType, Model, Property, SetType, Simple

STRING, DATE, BOOLEAN, INTEGER = Simple.STRING, Simple.DATE, Simple.BOOLEAN, Simple.INTEGER

STATUS = EnumType("example.Status", ("ACTIVE", "ON_LEAVE", "LEFT"))
GROUP = EntityType("example.Group").declare(name=STRING)
PERSON = EntityType("example.Person")
PERSON.declare(
    name=STRING,
    firstName=STRING,
    lastName=STRING,
    email=STRING,
    phone=STRING,
    department=STRING,
    employeeNumber=STRING,
    active=BOOLEAN,
    status=STATUS,
    validFrom=DATE,
    validUntil=DATE,
    cards=SetType(STRING),
    plates=SetType(STRING),
    groups=SetType(GROUP),
    tags=ListType(STRING),
    extras=MapType(STRING, STRING),
    manager=PERSON,
    friends=ListType(PERSON),
    score=Simple.LONG,
    balance=Simple.DECIMAL,
    floor=INTEGER,
    rating=Simple.DOUBLE,
    visits=ListType(DATE),
    badgeNumbers=SetType(Simple.LONG),
    limits=MapType(INTEGER, Simple.DECIMAL),
    anything=Simple.OBJECT,
)
CONTRACTOR = EntityType("example.Contractor", supertype=PERSON).declare(company=STRING)
DOOR_GROUP = EntityType("example.DoorGroup", supertype=GROUP).declare(door=STRING)
NOTE = EntityType("example.Note", STRING).declare(
    Property("text", STRING, mandatory=True), Property("code", STRING, unique=True)
)

# Shows what the types above cannot: a mandatory reference, a primitive, a float and an ambiguous simple name.
LOCKER = EntityType("example.Locker").declare(
    Property("owner", PERSON, mandatory=True), Property("number", INTEGER, primitive=True), width=Simple.FLOAT
)
ARCHIVED_LOCKER = EntityType("example.archive.Locker")

LOCALIZED_STRING = EntityType("com.braintribe.model.generic.i18n.LocalizedString", STRING).declare(
    localizedValues=MapType(STRING, STRING)
)
RESOURCE = EntityType("com.braintribe.model.resource.Resource", STRING).declare(name=STRING, mimeType=STRING)
ROLE = EntityType("com.braintribe.model.user.Role", STRING).declare(
    Property("name", STRING, unique=True), localizedName=LOCALIZED_STRING, description=LOCALIZED_STRING
)
IDENTITY = EntityType("com.braintribe.model.user.Identity", STRING, abstract=True).declare(
    Property("name", STRING, unique=True),
    email=STRING,
    roles=SetType(ROLE),
    description=LOCALIZED_STRING,
    picture=RESOURCE,
)
USER = EntityType("com.braintribe.model.user.User", STRING, supertype=IDENTITY)
USER_GROUP = EntityType("com.braintribe.model.user.Group", STRING, supertype=IDENTITY).declare(
    Property("conflictPriority", Simple.DOUBLE, primitive=True), localizedName=LOCALIZED_STRING, users=SetType(USER)
)
USER.declare(
    Property("password", STRING, confidential=True),
    firstName=STRING,
    lastName=STRING,
    lastLogin=DATE,
    groups=SetType(USER_GROUP),
)

# The other side of each membership property, for installations that keep the two in step.
MEMBERSHIP_INVERSES = {(USER, "groups"): "users", (USER_GROUP, "users"): "groups"}

MODELS = {
    "demo": Model([GROUP, DOOR_GROUP, PERSON, CONTRACTOR, NOTE, LOCKER, ARCHIVED_LOCKER], [STATUS]),
    "auth": Model([IDENTITY, USER, USER_GROUP, ROLE, LOCALIZED_STRING, RESOURCE]),
}
