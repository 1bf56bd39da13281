var email = $evaluation.getContext().getIdentity().getAttributes().getValue("email");
if (email && email.asString(0).endsWith("@example.org")) $evaluation.grant();
