if ($evaluation.getRealm().isUserInClientRole("alice", "api", "operator")) $evaluation.grant();
