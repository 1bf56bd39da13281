var identity = $evaluation.getContext().getIdentity();
var email = identity.getAttributes().getValue("email");
if (identity.hasRealmRole("admin") || (email && email.asString(0).endsWith("@example.org"))) {
  $evaluation.grant();
}
