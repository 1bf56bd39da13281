var resource = $evaluation.permission.resource;
if (resource && resource.owner.equals($evaluation.context.identity.id)) $evaluation.grant();
