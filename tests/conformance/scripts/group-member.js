if ($evaluation.realm.isUserInGroup($evaluation.context.identity.id, "/staff")) $evaluation.grant();
