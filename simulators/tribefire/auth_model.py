"""The model of the access `auth`: the platform's own accounts."""

from simulators.tribefire.model import EntityType, MapType, Model, Property, SetType, Simple

STRING, DATE = Simple.STRING, Simple.DATE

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

AUTH_MODEL = Model([IDENTITY, USER, USER_GROUP, ROLE, LOCALIZED_STRING, RESOURCE])
