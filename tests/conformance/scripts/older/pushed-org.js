var org = $evaluation.getContext().getAttributes().getValue("org");
if (org !== null && org.asString(0) == "acme") $evaluation.grant();
